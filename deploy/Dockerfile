# Build from the repository's root: docker build -f deploy/Dockerfile -t gridreserve .
FROM python:3.11-slim AS build
RUN python -m venv /opt/gridreserve
WORKDIR /source
COPY pyproject.toml README.md LICENSE* ./
COPY services services
RUN /opt/gridreserve/bin/pip install --no-cache-dir .

FROM python:3.11-slim
RUN useradd --uid 10001 --no-create-home --home-dir /tmp gridreserve \
    && install -d -o 10001 -g 10001 /data
COPY --from=build /opt/gridreserve /opt/gridreserve
ENV PATH=/opt/gridreserve/bin:$PATH PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /data
ENTRYPOINT ["gridreserve"]
CMD ["--help"]
