// Calls to the service's API. URLs are relative, so that a proxy can serve the dashboard under any path.

const TIMEOUT_MS = 30_000;

export class ApiError extends Error {
  /** `status` is 0 if the service gave no answer. */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** A query string of the values that are set. */
export function queryOf(values) {
  const entries = Object.entries(values).filter(([, value]) => value != null && value !== "");
  return entries.length ? `?${new URLSearchParams(entries)}` : "";
}

export function apiUrl(path, query = {}) {
  const [base, own] = path.split("?");
  return `api/v1/${base}${queryOf({ ...Object.fromEntries(new URLSearchParams(own)), ...query })}`;
}

/** The API path of a site. The ids `.` and `..` go in the query, since a browser removes them from a path. */
export function sitePath(site, rest = "") {
  const tail = rest && `/${rest}`;
  return /^\.\.?$/.test(site) ? `sites/-${tail}?id=${site}` : `sites/${encodeURIComponent(site)}${tail}`;
}

async function call(url, options) {
  let response;
  let text;
  try {
    response = await fetch(url, { ...options, signal: AbortSignal.timeout(TIMEOUT_MS) });
    text = await response.text();
  } catch {
    throw new ApiError(0, "the service did not answer");
  }
  const answer = response.headers.get("Content-Type") === "application/json" ? JSON.parse(text) : null;
  if (response.ok) return answer;
  if (response.status === 401) dispatchEvent(new Event("signedout"));
  throw new ApiError(response.status, answer?.detail ?? `the service answered ${response.status}`);
}

export const get = (path, query) => call(apiUrl(path, query));

export function send(method, path, body = {}) {
  const headers = { "Content-Type": "application/json", "X-Wattshed-Page": "1" };
  return call(apiUrl(path), { method, headers, body: JSON.stringify(body) });
}
