// The text box: a plain <textarea> that shows a Draft, and reports each edit to it.
// A textarea cannot mark words, so an invisible copy of the text lies behind it and carries the marks.

import { element, keepInView, setText } from "./common.js";
import { Draft } from "./draft.js";

// Some keyboards of phones never end a composition while the caret touches a word.
const COMPOSITION_PATIENCE_MS = 2000;
const BEFORE_CHARACTERS = 100;
const RUNS = {
  insertText: "typing",
  insertCompositionText: "typing",
  insertLineBreak: "typing",
  deleteContentBackward: "deleting",
  deleteContentForward: "deleting",
};

const box = element("text"), backdrop = element("backdrop");
let draft = new Draft({ text: box.value }), guess = "", drawnState = [], onChange = () => {};
// Changing the text would break off a word that an input method is composing, so utterances wait for that.
let isComposing = false, waiting = [], waitingTimer;

const boxSelection = () => ({ start: box.selectionStart, end: box.selectionEnd });
const readSelection = () => (draft.selection = boxSelection());

/** The words that are shown below the box, and are not yet in it. */
function pendingText() {
  return [...waiting.map(({ words }) => words.map(({ word }) => word).join("").trim()), guess].join(" ").trim();
}

function drawBackdrop() {
  const { text, doubts, selection, target } = draft, drawn = document.createDocumentFragment();
  // The guess changes many times a second, and laying out a long text is slow.
  const state = [text, doubts, !draft.pin, target.start, target.end, selection.end];
  if (state.every((part, place) => part === drawnState[place])) return;
  drawnState = state;
  const ranges = [...doubts, target, selection];
  const cuts = [...new Set([0, text.length, ...ranges.flatMap(({ start, end }) => [start, end])])].sort((a, b) => a - b);
  const make = (tag, className, textContent = "") => Object.assign(document.createElement(tag), { className, textContent });
  let next = 0;
  cuts.forEach((start, place) => {
    if (start === target.end) drawn.append(make("span", draft.pin ? "target pinned" : "target"));
    if (start === selection.end) drawn.append(make("span", "caret"));
    while (doubts[next]?.end <= start) next++;
    const piece = text.slice(start, cuts[place + 1]), isReplaced = target.start <= start && start < target.end;
    if (doubts[next]?.start <= start) drawn.append(make("mark", isReplaced ? "replaced" : "", piece));
    else drawn.append(isReplaced ? make("span", "replaced", piece) : piece);
  });
  // Without it, an empty last line would have no height.
  backdrop.replaceChildren(drawn, "\u200b");
}

function show({ followsCaret }) {
  const { start, end } = draft.selection, pending = pendingText();
  draft.pin = pending ? draft.target : null;
  if (box.value !== draft.text) box.value = draft.text;
  if (box.selectionStart !== start || box.selectionEnd !== end) box.setSelectionRange(start, end);
  setText(element("guess"), pending);
  element("undo").disabled = !draft.canUndo;
  element("redo").disabled = !draft.canRedo;
  drawBackdrop();
  if (followsCaret) keepInView(element("editor"), backdrop.querySelector(".caret"));
  onChange();
}

function change(action) {
  readSelection();
  action();
  show({ followsCaret: true });
}

function showInPlace() {
  readSelection();
  show({ followsCaret: false });
}

function insertWaiting() {
  clearTimeout(waitingTimer);
  isComposing = false;
  if (waiting.length) change(() => waiting.splice(0).forEach((utterance) => draft.speak(utterance)));
}

function waitForComposition() {
  clearTimeout(waitingTimer);
  if (waiting.length) waitingTimer = setTimeout(insertWaiting, COMPOSITION_PATIENCE_MS);
}

/** Show what the server makes of the utterance so far. Its first words fix the place where it will go. */
export function showGuess(text) {
  if (text === guess) return;
  guess = text;
  showInPlace();
}

/** Put a finished utterance, as `Draft.speak` takes it, in place of the guess. */
export function speak(utterance) {
  if (!utterance.words.length) return showGuess("");
  guess = "";
  waiting.push(utterance);
  if (!isComposing) return insertWaiting();
  waitForComposition();
  showInPlace();
}

/** A guess that no final result will replace is still the best there is. */
export function keepGuess() {
  if (guess) speak({ words: [{ word: guess, conf: 0 }] });
}

/** The server needs the text before the next words to choose their capital. */
export function textBeforeSpeech() {
  const { start } = draft.pin ?? boxSelection();
  return draft.text.slice(Math.max(0, start - BEFORE_CHARACTERS), start);
}

/** All that is shown, as {text, doubts, selection}. Pending words are in their place, and replace nothing yet. */
export function contents() {
  const whole = new Draft(draft);
  if (draft.pin) {
    whole.pin = { start: draft.pin.end, end: draft.pin.end };
    whole.speak({ words: [{ word: pendingText(), conf: 0 }] });
  }
  return { text: whole.text, doubts: whole.doubts, selection: whole.selection };
}

/** Start from `saved`, which `contents` once gave. */
export const open = (saved) => change(() => (draft = new Draft(saved)));
export const append = (saved) => change(() => draft.append(saved));
export const clear = () => change(() => draft.edit("", { start: 0, end: 0 }));
const undo = () => change(() => draft.undo());
const redo = () => change(() => draft.redo());

/** The browser's own history knows nothing of speech, so its keys and menu items go to the draft's. */
function takeOverHistory() {
  element("undo").addEventListener("click", undo);
  element("redo").addEventListener("click", redo);
  document.addEventListener("keydown", (event) => {
    if (!(event.ctrlKey || event.metaKey) || event.altKey || event.target === element("token")) return;
    // On a keyboard of another script, shortcuts go by the key's place.
    const key = /^[ -~]$/.test(event.key) ? event.key.toUpperCase() : event.code.replace("Key", "");
    if (key === "Z") (event.shiftKey ? redo : undo)();
    else if (key === "Y" && event.ctrlKey) redo();
    else return;
    event.preventDefault();
  });
  box.addEventListener("beforeinput", (event) => {
    const action = { historyUndo: undo, historyRedo: redo }[event.inputType];
    if (!action) return;
    event.preventDefault();
    action();
  });
}

/** `listener` is called whenever `contents()` may have changed. */
export function setUpEditor(listener) {
  onChange = listener;
  takeOverHistory();
  box.addEventListener("beforeinput", readSelection);
  box.addEventListener("input", ({ inputType }) => {
    draft.edit(box.value, boxSelection(), RUNS[inputType]);
    waitForComposition();
    show({ followsCaret: true });
  });
  box.addEventListener("compositionstart", () => (isComposing = true));
  // Some browsers report the composed text only after this event.
  box.addEventListener("compositionend", () => setTimeout(insertWaiting));
  box.addEventListener("blur", showInPlace);
}
