// The live page: the fleet at "#", one stream at "#stream=NAME".

import { FleetView } from "./fleet.js";
import { showHealth } from "./health.js";
import { LiveStreamView } from "./stream.js";
import { poll } from "./poll.js";
import { startTheme } from "../theme.js";

const fleet = new FleetView(); // kept, so that its filter and order are there on coming back
let view;
let stopPolling;

function route() {
  stopPolling?.();
  view?.close();
  const name = new URLSearchParams(location.hash.slice(1)).get("stream");
  view = name === null ? fleet : new LiveStreamView(name);
  document.title = name === null ? "recursive-lsq" : `${name} · recursive-lsq`;
  document.getElementById("view").replaceChildren(view.node);
  stopPolling = poll(
    () => view.url(),
    view.intervalMs,
    (answer) => {
      showHealth(answer?.health);
      if (answer) view.update(answer);
    },
  );
}

document.getElementById("brand").href = "#";
startTheme(() => view.redraw());
addEventListener("hashchange", route);
route();
