// Small things that all parts of the page use.

export const DOUBTFUL_BELOW = 0.5;

export const element = (id) => document.getElementById(id);

export const copyOfTemplate = (id) => element(id).content.firstElementChild.cloneNode(true);

/** A screen reader reads a message out whenever it is set, so it is set only when it changes. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** As in "1:05". */
export function minutesAndSeconds(seconds) {
  const whole = Math.round(seconds);
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

/** Scroll `box`, and never the page around it, until `node` shows with a line to spare. */
export function keepInView(box, node) {
  const view = box.getBoundingClientRect(), { top, bottom, height } = node.getBoundingClientRect();
  if (top - height < view.top) box.scrollTop -= view.top - top + height;
  else if (bottom + height > view.bottom) box.scrollTop += bottom + height - view.bottom;
}

/** The browser asks before it leaves the page, whenever `wouldLoseWork()` holds. */
export function warnBeforeLeaving(wouldLoseWork) {
  addEventListener("beforeunload", (event) => {
    if (wouldLoseWork()) event.preventDefault();
  });
}

/** A value that lasts as long as this tab. If the browser forbids storage, it lasts until a reload. */
export function tabValue(name) {
  let value = "";
  try {
    value = sessionStorage.getItem(name) ?? "";
  } catch {}
  return {
    get: () => value,
    set(next) {
      value = next;
      try {
        sessionStorage.setItem(name, next);
      } catch {}
    },
  };
}

export const randomName = () => crypto.getRandomValues(new BigUint64Array(2)).join("-");

export function download(name, text) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
