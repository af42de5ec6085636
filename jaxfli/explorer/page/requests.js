// Asking the server, and telling the user how that goes.

import { byId, element, sentence } from "./dom.js";

const TOKEN = new URLSearchParams(location.search).get("token");
const GONE =
  "The explorer does not answer. If it was stopped, start it again and use the new address.";

/** The events that answer a request. Aborting it stops the server's work. */
async function* events(action, body, signal) {
  const unreachable = (error) => Promise.reject(signal.aborted ? error : new Error(GONE));
  const request = { method: "POST", body: JSON.stringify(body), signal };
  const response = await fetch(`api/${action}?token=${TOKEN}`, request).catch(unreachable);
  if (!response.ok) throw new Error(await response.text());
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ""; ;) {
    const { value, done } = await reader.read().catch(unreachable);
    if (done) throw new Error(GONE);
    const lines = value.split("\n");
    lines[0] = rest + lines[0];
    rest = lines.pop();
    for (const event of lines.map((line) => JSON.parse(line))) {
      signal.throwIfAborted();
      if ("error" in event) throw new Error(event.error);
      yield event;
      if ("done" in event) return;
    }
  }
}

/** One kind of request, of which only the latest matters. */
export class Channel {
  #running = null;

  /** `onError` is given a sentence. */
  constructor(onError) {
    this.onError = onError;
  }

  cancel() {
    this.#running?.abort();
  }

  /** The result; undefined if it failed or was cancelled. With a `label`, it shows as a job. */
  async ask(action, body, { label, onEvent } = {}) {
    this.cancel();
    const running = (this.#running = new AbortController());
    const job = label && showJob(label, () => running.abort());
    let result;
    try {
      for await (const event of events(action, body, running.signal)) {
        if (job && event.note) job.note(event.note);
        if (event.warning) showProblem(event.warning);
        onEvent?.(event);
        result = event.result ?? result;
      }
      return result;
    } catch (error) {
      if (!running.signal.aborted) this.onError(sentence(error.message));
      running.abort();
    } finally {
      job?.end();
    }
  }
}

function showJob(label, stop) {
  const [begun, clock, note] = [
    Date.now(),
    element("span", { ariaHidden: true }),
    element("p", { className: "hint" }),
  ];
  const card = element(
    "div",
    { className: "job" },
    element("progress"),
    element("span", {}, label, clock, note),
    element("button", { onclick: stop }, "Stop"),
  );
  const timer = setInterval(
    () => (clock.textContent = ` ${Math.round((Date.now() - begun) / 1000)} s`),
    1000,
  );
  byId("jobs").append(card);
  return {
    note: (text) => (note.textContent = text),
    end: () => (clearInterval(timer), card.remove()),
  };
}

export function stopJobs() {
  for (const button of byId("jobs").querySelectorAll("button")) button.click();
}

/** `isInView` if the view itself is at fault, so that it helps to start again. */
export function showProblem(text, isInView = false) {
  byId("problem").hidden = !text;
  byId("problem-text").textContent = text;
  byId("start-again").hidden = !isInView;
}

export function bytes(base64) {
  const text = atob(base64);
  const result = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) result[i] = text.charCodeAt(i);
  return result;
}

export const floats = (base64) => new Float64Array(bytes(base64).buffer);
