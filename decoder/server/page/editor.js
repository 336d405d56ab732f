// The dictated text, which the user may edit while more arrives.

import { DOUBTFUL_BELOW, download, element } from "./common.js";

const editor = element("text");

/** The server needs the end of the text to choose the next capital and space. */
export const textEnd = () => editor.textContent.slice(-100);

/** Each word comes with the space before it. */
export function appendWords(words) {
  for (const { word, conf } of words) {
    if (conf < DOUBTFUL_BELOW && word.trim()) {
      const [, before, letters, after] = word.match(/^(\s*)(.*?)(\s*)$/s);
      const mark = document.createElement("mark");
      mark.textContent = mark.dataset.heard = letters;
      editor.append(before, mark, after);
    } else {
      editor.append(word);
    }
  }
  if (words.length && document.activeElement !== editor) editor.scrollTop = editor.scrollHeight;
}

/** A word that has been corrected is no longer in doubt. Its node stays, and with it the caret. */
function unmarkCorrected() {
  for (const mark of editor.querySelectorAll("mark")) {
    mark.classList.toggle("corrected", mark.textContent !== mark.dataset.heard);
  }
}

async function copy() {
  const status = element("dictation-status");
  try {
    await navigator.clipboard.writeText(editor.innerText);
    status.textContent = "Copied";
  } catch {
    getSelection().selectAllChildren(editor);
    status.textContent = "The text is selected. Copy it with the keyboard or the menu.";
  }
}

export function setUpEditor() {
  editor.addEventListener("input", unmarkCorrected);
  element("copy").addEventListener("click", copy);
  element("save").addEventListener("click", () => download("dictation.txt", editor.innerText.trimEnd() + "\n"));
}
