// Keeping the text in the browser. Each tab writes to a key of its own in localStorage, and holds a lock of that
// name while it is open. A key whose lock no one holds was therefore left by a closed tab.

import { randomName, tabValue } from "./common.js";

// The number is the version of the format: JSON of {text, doubts, selection, savedAt}.
const PREFIX = "lexitree-draft-1:";

const ownKey = tabValue("draft");
// What this tab last saw under its key, and the contents that it last saved.
let stored = null, savedContents = null, releaseLock = () => {};

function read(key) {
  try {
    const saved = JSON.parse(localStorage.getItem(key));
    return typeof saved.text === "string" && Array.isArray(saved.doubts) ? saved : null;
  } catch {
    return null;
  }
}

/** Make `key` this tab's, and return what it holds. */
export function adopt(key = ownKey.get() || PREFIX + randomName()) {
  ownKey.set(key);
  releaseLock();
  const released = new Promise((resolve) => (releaseLock = resolve));
  navigator.locks?.request(key, { mode: "shared" }, () => released).catch(() => {});
  const saved = read(key);
  stored = saved && localStorage.getItem(key);
  savedContents = null;
  return saved;
}

export const isNewTab = () => !ownKey.get();

/** Returns whether the text is now safe. An empty one leaves nothing behind. */
export function save(contents) {
  try {
    // A duplicated tab starts with the same key. Whichever finds that the other has written there moves away.
    if (localStorage.getItem(ownKey.get()) !== stored) adopt(PREFIX + randomName());
    const described = JSON.stringify(contents);
    if (described === savedContents) return true;
    const next = contents.text ? JSON.stringify({ ...contents, savedAt: Date.now() }) : null;
    if (next) localStorage.setItem(ownKey.get(), next);
    else localStorage.removeItem(ownKey.get());
    [stored, savedContents] = [next, described];
    return true;
  } catch {
    return !contents.text;
  }
}

/** The texts of closed tabs, newest first, each with its `key`. Plain http has no locks, so there all tabs count. */
export async function leftBehind() {
  try {
    const open = ((await navigator.locks?.query())?.held ?? []).map(({ name }) => name);
    return Object.keys(localStorage)
      .filter((key) => key.startsWith(PREFIX) && key !== ownKey.get() && !open.includes(key))
      .map((key) => ({ ...read(key), key }))
      .filter(({ text }) => text)
      .sort((one, other) => other.savedAt - one.savedAt);
  } catch {
    return [];
  }
}

export const forget = (key) => localStorage.removeItem(key);
