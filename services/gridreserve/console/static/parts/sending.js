// The dialogs that send one fact: a register row, a declaration or a PN.
import { Refused, address, get, post } from "../api.js";
import { WINDOW_MS, instant, iso } from "../format.js";
import { now } from "../live.js";
import { html } from "../view.js";
import { Amount, Field, PRODUCTS, Select, ask, boundaries } from "./dialog.js";

const WINDOWS_AHEAD = 4 * 48;

export const MARKETS = { non_bm: "Non-BM", bm: "BM" };
export const PERIODS = {
  notice_s: "Notice",
  response_s: "Response",
  cease_s: "Cease",
  min_activation_s: "Minimum activation",
  recovery_s: "Recovery",
};

const sendFact = (fact) =>
  post(address("/v1/facts", { name: "console" }), new Blob([`${JSON.stringify(fact)}\n`]));

const RegisterFields = ({ row }) =>
  html`<${Field} label="Provider" name="provider" value=${row.provider} required />
    <${Select} label="Market" name="market" value=${row.market} options=${Object.entries(MARKETS)} />
    <${Field} label="Other name" name="alias" value=${row.alias} />
    ${Object.entries(PERIODS).map(
      ([name, label]) =>
        html`<${Field} type="number" label="${label} (s)" name=${name} value=${row[name]} min="0" required />`,
    )}
    <${Field} type="number" label="Maximum utilisation (s)" name="max_utilisation_s"
      value=${row.max_utilisation_s} min="0" />
    <${Amount} label="Prequalified PSR (MW)" name="psr_capacity_mw" value=${row.psr_capacity_mw} min="0" />
    <${Amount} label="Prequalified NSR (MW)" name="nsr_capacity_mw" value=${row.nsr_capacity_mw} min="0" />
    <label class="check">
      <input type="checkbox" name="intermittent" defaultChecked=${row.intermittent} />Intermittent
    </label>`;

export function addUnit() {
  return ask({
    title: "Add a unit",
    body: html`<div class="fieldset">
      <${Field} label="Unit" name="unit" required /><${RegisterFields} row=${{}} />
    </div>`,
    verb: "Add to the register",
    async act(fields) {
      // A second row with no date would replace the first for all time, and with it what has been settled.
      if ((await get("/v1/units", { unit: fields.unit.trim() })).units.length) {
        throw new Refused(409, {
          error: "That name is in the register already. Change it from the unit's page.",
        });
      }
      await sendFact(fields);
    },
  });
}

export function changeUnit(row) {
  const blanks = { alias: null, max_utilisation_s: null, psr_capacity_mw: null, nsr_capacity_mw: null };
  const { submitted_at, correction, ...kept } = row;
  return ask({
    title: `Change ${row.unit} in the register`,
    body: html`<div class="fieldset">
      <${Select} label="From" name="valid_from" options=${boundaries(now() + WINDOW_MS, WINDOWS_AHEAD)} />
      <${RegisterFields} row=${row} />
    </div>`,
    verb: "Change the register",
    act: (fields) => sendFact({ ...kept, ...blanks, ...fields }),
  });
}

function Range({ start }) {
  const first = Math.max(instant(start), now());
  const from = Math.max(now(), first - 48 * WINDOW_MS);
  const [[shown], [after]] = boundaries(first, 2);
  return html`<${Select} label="From" name="start" value=${shown} options=${boundaries(from, WINDOWS_AHEAD)} />
    <${Select} label="Until" name="end" value=${after}
      options=${boundaries(from + WINDOW_MS, WINDOWS_AHEAD)} />`;
}

export function declare(unit, product, start, contractedMw) {
  return ask({
    title: `Declare ${unit}`,
    body: html`<p>A contracted window needs exactly its contracted MW, by the gate. 0 MW withdraws the unit.</p>
      <div class="fieldset">
        <${Range} start=${iso(start)} />
        <${Select} label="Product" name="product" value=${product} options=${PRODUCTS} />
        <${Amount} label="MW" name="mw" value=${contractedMw} min="0" required />
        <${Amount} label="Utilisation price (£/MWh)" name="utilisation_price" required />
      </div>`,
    verb: "Send declaration",
    act: (fields) => sendFact({ unit, ...fields }),
  });
}

export function notify(unit, start) {
  return ask({
    title: `Send a PN for ${unit}`,
    body: html`<p>The level that the unit will run at if it is not instructed. Import is negative.</p>
      <div class="fieldset">
        <${Range} start=${iso(start)} />
        <${Amount} label="MW at the start" name="start_mw" required />
        <${Amount} label="MW at the end" name="end_mw" required />
      </div>`,
    verb: "Send PN",
    act: (fields) => sendFact({ unit, ...fields }),
  });
}
