// The state of the chain from service to browser: chips in the bar, and an alert when a link is broken.

import { fill, notice } from "../dom.js";
import { plural } from "../format.js";
import { badge } from "../status.js";

const MAX_NAMED = 5;

function listed(texts) {
  const distinct = [...new Set(texts)];
  return distinct.slice(0, MAX_NAMED).join(", ") + (distinct.length > MAX_NAMED ? ", …" : "");
}

/** Two services that claim one stream each solve it, and their solutions mingle. */
function conflictAlert(services) {
  const rivals = services.filter((service) => service.conflicts.length);
  if (!rivals.length) return null;
  const who = listed(rivals.flatMap((service) => [service.name, ...service.conflicts]));
  const streams = listed(rivals.flatMap((service) => service.disputed)) || "the same streams";
  const text = `${who} all claim ${streams}, so solutions may come twice and differ. Stop one, or divide the streams with --stream.`;
  return notice("bad", "✕ Services in conflict", text);
}

/** A service in conflict lists that among its problems too. */
function problemAlerts(services) {
  return services
    .flatMap(({ name, problems, conflicts }) =>
      problems.filter((text) => !conflicts.some((rival) => text.includes(rival))).map((text) => [name, text]),
    )
    .slice(0, MAX_NAMED)
    .map(([name, text]) => notice("bad", `✕ Service ${name}`, text));
}

function presence(services) {
  const offline = services.filter((service) => !service.online);
  const online = services.length - offline.length;
  const names = listed(offline.map(({ name, stopped }) => (stopped ? `${name} (stopped)` : name)));
  if (!services.length) return { chip: badge("warn", "? no service seen") };
  if (!offline.length)
    return { chip: badge("good", `✓ ${online > 1 ? plural(online, "service") : "service"} online`) };
  if (!online) {
    const text = `No solutions will come until it is back: ${names}.`;
    return { chip: badge("bad", "✕ service offline"), alert: notice("bad", "✕ Service offline", text) };
  }
  return {
    chip: badge("warn", `! ${online} of ${services.length} services online`),
    alert: notice("warn", `! ${plural(offline.length, "service")} offline`, names),
  };
}

function preparation() {
  const text = "The first start compiles the numerical kernels, which takes a minute or two. Later ones take seconds.";
  return { chip: badge("quiet", "… service starting"), alert: notice("quiet", "… Starting", text) };
}

function state(health) {
  if (!health) {
    const text = "Its server does not answer, so what you see is frozen. Trying again.";
    return {
      chips: [badge("bad", "✕ disconnected")],
      alerts: [notice("bad", "✕ Dashboard unreachable", text)],
    };
  }
  if (!health.connected) {
    const text = `${health.broker}: ${health.problem || "connecting"}. Trying again.`;
    return {
      chips: [badge("bad", "✕ broker lost")],
      alerts: [notice("bad", "✕ No connection to the broker", text)],
    };
  }
  const { chip, alert } = health.preparing ? preparation() : presence(health.services);
  const ignored = health.ignored > 0 && badge("quiet", `${plural(health.ignored, "message")} ignored`);
  if (ignored) ignored.title = health.last_ignored;
  const alerts = [conflictAlert(health.services), ...problemAlerts(health.services), alert];
  return { chips: [ignored, badge("good", "✓ broker connected"), chip], alerts };
}

/** `health` is null when the dashboard's own server is away. */
export function showHealth(health) {
  const { chips, alerts } = state(health);
  fill(document.getElementById("chips"), ...chips);
  fill(document.getElementById("alerts"), ...alerts);
}
