// Keeps a view fresh: polling for state, and the event stream. Both pause in a hidden tab.

import { ApiError, request } from "./api.js";

const RETRY_S = 3;

/**
 * Pass `load(signal)`'s result to `show`, or its ApiError to `fail`, now and then every `everyS` (a number,
 * or a function that gives one) until `signal` aborts. Returns a function that starts over at once.
 */
export function poll({ load, show, fail = () => {}, everyS, signal }) {
  let round, timer;

  async function refresh() {
    stop();
    if (signal.aborted) return;
    const own = (round = new AbortController()).signal;
    let longestS = Infinity;
    try {
      const result = await load(own);
      if (!own.aborted) show(result);
    } catch (error) {
      if (own.aborted) return;
      if (error instanceof ApiError) fail(error);
      else reportError(error);
      if (error.status !== 422) longestS = RETRY_S; // a mistaken query stays mistaken
    }
    const waitS = Math.min(everyS instanceof Function ? everyS() : everyS, longestS);
    if (!own.aborted && !document.hidden && waitS < Infinity) timer = setTimeout(refresh, waitS * 1000);
  }

  function stop() {
    round?.abort();
    clearTimeout(timer);
  }

  signal.addEventListener("abort", stop);
  document.addEventListener("visibilitychange", () => document.hidden || refresh(), { signal });
  queueMicrotask(refresh); // once the caller has finished setting up
  return refresh;
}

/** Pass each new event that matches `query` to `onEvent`, resuming after any break. */
export function follow(query, onEvent, signal) {
  let lastId;
  // EventSource cannot send the token, so the stream is read from a plain request.
  async function listen(round) {
    if (document.hidden) return; // a browser keeps only six connections to a host, over all its tabs
    const hidden = new AbortController();
    document.addEventListener("visibilitychange", () => hidden.abort(), { signal: round });
    const headers = lastId ? { "Last-Event-ID": lastId } : {};
    const response = await request("stream", {
      query,
      headers,
      signal: AbortSignal.any([round, hidden.signal]),
    });
    for await (const line of lines(response)) {
      if (line.startsWith("id:")) lastId = line.slice(3).trim();
      if (line.startsWith("data:")) onEvent(JSON.parse(line.slice(5)));
    }
  }
  const load = (round) =>
    listen(round).catch((error) => error.name === "AbortError" || Promise.reject(error));
  poll({ load, show() {}, everyS: RETRY_S, signal });
}

/** A response's lines, until it ends or breaks. */
async function* lines(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  while (true) {
    const { value, done } = await reader.read().catch(() => ({ done: true }));
    if (done) return;
    const parts = (unfinished + value).split("\n");
    unfinished = parts.pop();
    yield* parts;
  }
}

/** `action`, run once `delayMs` after the first of any number of calls. */
export function soon(action, delayMs) {
  let timer = null;
  return () => {
    timer ??= setTimeout(() => {
      timer = null;
      action();
    }, delayMs);
  };
}
