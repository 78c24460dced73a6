import { query } from "./view.js";

const patienceSeconds = 10;

// A Refusal is the gateway's answer to a question that makes no sense, such as one about a VPN that it does not have.
export class Refusal extends Error {}

export async function get(route, values = {}) {
  try {
    const response = await fetch(`${route}?${query(values)}`, { signal: AbortSignal.timeout(patienceSeconds * 1000) });
    if (response.ok) return await response.json();
    const text = (await response.text()).trim();
    throw [400, 404].includes(response.status) ? new Refusal(text) : new Error(`HTTP ${response.status}: ${text}`);
  } catch (error) {
    if (error.name === "TimeoutError") throw new Error(`no reply in ${patienceSeconds} s`);
    if (error instanceof TypeError) throw new Error("the connection failed");
    throw error;
  }
}

// getRows returns a refusal beside no rows, so that it can be shown in their place.
export async function getRows(name, values) {
  try {
    return { rows: await get(`api/${name}`, values) };
  } catch (error) {
    if (error instanceof Refusal) return { rows: [], refusal: error.message };
    throw error;
  }
}
