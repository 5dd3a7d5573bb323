// Asking the server, one request at a time: a slow browser simply asks less often.

const TIMEOUT_MS = 10000;
const RETRY_MS = 1500;

const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
// A hidden tab gets no frames, and so asks for nothing.
const visible = () => new Promise(requestAnimationFrame);

async function ask(url) {
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS), cache: "no-store" });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

/** Call `onAnswer` with each answer, or null when there is none. Returns the function that stops it. */
export function poll(url, intervalMs, onAnswer) {
  let running = true;
  (async () => {
    while (running) {
      const answer = await ask(url());
      if (!running) return;
      try {
        onAnswer(answer);
      } catch (error) {
        reportError(error);
      }
      await pause(answer ? intervalMs : RETRY_MS);
      await visible();
    }
  })();
  return () => (running = false);
}
