// What becomes of the dictated text: it is saved as it changes, and can be copied, downloaded or cleared.

import { copyOfTemplate, download, element, setText, warnBeforeLeaving } from "./common.js";
import * as editor from "./editor.js";
import * as storage from "./storage.js";

const NOTICE_MS = 4000;
const PREVIEW_CHARACTERS = 60;
const NOT_SAVED = "This browser's storage is full or turned off, so the text will not be kept. Copy or download it.";

let isSaved = true, noticeTimer;

export function save() {
  isSaved = storage.save(editor.contents());
  element("kept").hidden = !isSaved;
  setText(element("storage-problem"), isSaved ? "" : NOT_SAVED);
}

function notify(message) {
  clearTimeout(noticeTimer);
  element("notice").textContent = message;
  noticeTimer = setTimeout(() => (element("notice").textContent = ""), NOTICE_MS);
}

async function copy() {
  try {
    await navigator.clipboard.writeText(editor.contents().text);
    notify("Copied");
  } catch {
    element("text").select();
    notify("The text is selected. Copy it with the keyboard or the menu.");
  }
}

function offer(left) {
  const row = copyOfTemplate("left-text"), isCut = left.text.length > PREVIEW_CHARACTERS;
  row.querySelector("q").textContent = left.text.slice(0, PREVIEW_CHARACTERS) + (isCut ? "…" : "");
  row.querySelector("button").addEventListener("click", () => {
    editor.append(left);
    if (isSaved) storage.forget(left.key);
    row.remove();
  });
  return row;
}

async function offerLeftTexts() {
  element("left-texts").replaceChildren(...(await storage.leftBehind()).map(offer));
}

async function restore() {
  const isNew = storage.isNewTab(), own = storage.adopt();
  if (own) editor.open(own);
  else if (isNew) {
    const [newest] = await storage.leftBehind();
    if (newest && !editor.contents().text) editor.open(storage.adopt(newest.key) ?? newest);
  }
  await offerLeftTexts();
}

export function setUpKeeping() {
  restore();
  // Another tab may have written to this one's key, perhaps while this page was put away for the Back button.
  addEventListener("storage", save);
  addEventListener("pageshow", save);
  addEventListener("focus", offerLeftTexts);
  warnBeforeLeaving(() => !isSaved);
  element("copy").addEventListener("click", copy);
  element("save").addEventListener("click", () => download("dictation.txt", editor.contents().text.trimEnd() + "\n"));
  element("clear").addEventListener("click", () => {
    if (!element("text").value) return;
    editor.clear();
    notify("Cleared. Undo brings it back.");
  });
}
