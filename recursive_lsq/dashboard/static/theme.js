// Light or dark: the system's choice until the button is pressed.

const COLOURS = [
  "card",
  "line",
  "grid",
  "text",
  "muted",
  "accent",
  "second",
  "third",
  "fourth",
  "fifth",
  "sixth",
  "good",
  "warn",
  "bad",
  "font",
];
const root = document.documentElement;
const systemDark = matchMedia("(prefers-color-scheme: dark)");

/** The present theme's values from theme.css, for the plots. */
export const colour = {};

/** One of those colours, seen through. */
export function faded(hex, opacity) {
  const [red, green, blue] = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  return `rgba(${red},${green},${blue},${opacity})`;
}

function stored(action) {
  try {
    return action(localStorage);
  } catch {
    return null; // some browsers give local files no storage
  }
}

export function startTheme(onChange) {
  let chosen = stored((storage) => storage.getItem("recursive-lsq-theme"));
  const apply = () => {
    root.dataset.theme = chosen ?? (systemDark.matches ? "dark" : "light");
    const style = getComputedStyle(root);
    for (const name of COLOURS) colour[name] = style.getPropertyValue(`--${name}`).trim();
  };
  const change = () => {
    apply();
    onChange();
  };
  systemDark.addEventListener("change", change);
  document.getElementById("theme").addEventListener("click", () => {
    chosen = root.dataset.theme === "dark" ? "light" : "dark";
    stored((storage) => storage.setItem("recursive-lsq-theme", chosen));
    change();
  });
  apply();
}
