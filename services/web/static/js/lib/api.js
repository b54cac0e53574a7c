// Requests to the service. The token travels only in the Authorization header.

const TOKEN_KEY = "packtwin.token";
const TIMEOUT_MS = 20_000;
const LARGEST_PAGE = 1000;
const TOLERATED_SKEW_MS = 5000;

export class ApiError extends Error {
  /** `status` is 0 when there was no answer. */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const session = {
  role: null,
  get token() {
    return sessionStorage.getItem(TOKEN_KEY) ?? localStorage.getItem(TOKEN_KEY);
  },
  keep(token, lasting) {
    (lasting ? localStorage : sessionStorage).setItem(TOKEN_KEY, token);
  },
  end() {
    this.role = null;
    sessionStorage.removeItem(TOKEN_KEY);
    localStorage.removeItem(TOKEN_KEY);
  },
};

let skewMs = 0;

/** Unix seconds by the service's clock, which a phone's may differ from. */
export const now = () => (Date.now() + skewMs) / 1000;

export const packPath = (pack) => `packs/${encodeURIComponent(pack)}`;

export const profilePath = (profile) => `profiles/${encodeURIComponent(profile)}`;

export function queryString(query = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

/** The raw response. A refused session token is announced as a `signedout` event. */
export async function request(path, { query, body, headers = {}, token, ...options } = {}) {
  const bearer = token ?? session.token;
  if (bearer) headers.Authorization = `Bearer ${bearer}`;
  if (body) headers["Content-Type"] = "application/json";
  let response;
  try {
    response = await fetch(`api/v1/${path}${queryString(query)}`, {
      ...options,
      headers,
      body: JSON.stringify(body),
    });
  } catch (error) {
    throw unanswered(error);
  }
  const offsetMs = Date.parse(response.headers.get("Date")) - Date.now();
  skewMs = Math.abs(offsetMs) > TOLERATED_SKEW_MS ? offsetMs : 0;
  if (response.ok) return response;

  if (response.status === 401 && !token) dispatchEvent(new Event("signedout"));
  const { detail } = await response.json().catch(() => ({}));
  throw new ApiError(response.status, detail ?? `The service answered ${response.status}.`);
}

export async function get(path, query, signal) {
  const timeout = AbortSignal.timeout(TIMEOUT_MS);
  const response = await request(path, {
    query,
    signal: signal ? AbortSignal.any([signal, timeout]) : timeout,
  });
  return response.json().catch((error) => Promise.reject(unanswered(error)));
}

/** The items on every page of a list. */
export async function getAll(path, query, signal) {
  const items = [];
  let cursor = null;
  do {
    const page = await get(path, { ...query, limit: LARGEST_PAGE, cursor }, signal);
    items.push(...page.items);
    cursor = page.next;
  } while (cursor);
  return items;
}

export const send = (method, path, body) =>
  request(path, { method, body, signal: AbortSignal.timeout(TIMEOUT_MS) });

/** A plain link could not carry the token, so the file is fetched and then handed to the browser. */
export async function download(path, query, filename) {
  const response = await request(path, { query });
  const file = await response
    .blob()
    .catch(() => Promise.reject(new ApiError(0, "The export was cut short.")));
  const link = Object.assign(document.createElement("a"), {
    href: URL.createObjectURL(file),
    download: filename,
  });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

function unanswered(error) {
  return error.name === "AbortError" ? error : new ApiError(0, "The service does not answer.");
}
