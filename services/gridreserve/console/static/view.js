// Templates whose values are always text, never markup.
import htm from "./vendor/htm/htm.js";
import { h } from "./vendor/preact/preact.js";

export { Component, createRef, render } from "./vendor/preact/preact.js";
export const html = htm.bind(h);

export const { role } = document.body.dataset;
export const controls = role === "controller" || role === "operator";

/** Why the API refused, with the place and remedy of each problem. */
export function Refusal({ error }) {
  if (!error) return null;
  const { problems = [], total = 0 } = error;
  if (!problems.length) return html`<p class="notice bad" role="alert">${error.message}</p>`;
  return html`<div class="notice bad" role="alert">
    ${problems.map((problem) => {
      const place = [problem.file, problem.line && `line ${problem.line}`, problem.column].filter(Boolean);
      return html`<p>
        ${place.length > 0 && html`<strong>${place.join(", ")}: </strong>`}
        ${problem.cause}${problem.value && html` (<code>${problem.value}</code>)`}.
        ${problem.remedy && ` ${problem.remedy}.`}
      </p>`;
    })}
    ${total > problems.length && html`<p>There are ${total - problems.length} more problems.</p>`}
  </div>`;
}
