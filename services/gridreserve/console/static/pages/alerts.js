// Every open alert, those that are shelved, and the latest to clear.
import { get } from "../api.js";
import { poll } from "../live.js";
import { AlertList } from "../parts/alerts.js";
import { Choice, Loading, Search, asked, matches, mount, paged, remember } from "../parts/page.js";
import { html } from "../view.js";

const PAGE_ROWS = 30;
const CLEARED_SHOWN = 300;
const VIEWS = {
  open: { label: "Open", states: ["raised", "acknowledged"] },
  new: { label: "New", states: ["raised"] },
  shelved: { label: "Shelved", states: ["shelved"] },
  cleared: { label: "Cleared", states: ["cleared"] },
};

const state = {
  view: Object.hasOwn(VIEWS, asked.view) ? asked.view : "open",
  search: "",
  page: 0,
  alerts: null,
};

function choose(view) {
  update({ view, page: 0, alerts: null });
  remember({ view });
  refresh();
}

const update = mount(state, ({ view, search, page, alerts }) => {
  const wanted = (alert) =>
    VIEWS[view].states.includes(alert.state) &&
    matches(search, alert.unit, alert.provider, alert.title, alert.priority, ...alert.codes, ...alert.units);
  const [shown, pager] = paged(alerts?.filter(wanted) ?? [], page, PAGE_ROWS, "alert", (page) =>
    update({ page }),
  );
  const options = Object.entries(VIEWS).map(([name, { label }]) => [name, label]);
  return html`<section class="panel reading">
    <div class="row spread">
      <h1>Alerts</h1>
      <div class="row">
        <${Choice} label="State" value=${view} options=${options} onChoose=${choose} />
        <${Search} label="Unit, provider, code or priority" value=${search}
          onSearch=${(search) => update({ search, page: 0 })} />
      </div>
    </div>
    ${view === "cleared" && alerts?.length === CLEARED_SHOWN && html`<p class="muted">The latest ${CLEARED_SHOWN}.</p>`}
    ${alerts
      ? html`<${AlertList} alerts=${shown} refresh=${refresh}
          empty=${search ? "No alert matches." : `No ${view} alerts.`} />`
      : html`<${Loading} />`}
    ${pager}
  </section>`;
});

const refresh = poll(
  () => get("/v1/alerts", state.view === "cleared" ? { state: "cleared", limit: CLEARED_SHOWN } : {}),
  update,
);
