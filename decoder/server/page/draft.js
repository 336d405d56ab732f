// The dictated text as plain data. Typing, speech and undo all change it through one method, and share one history.
// A range is {start, end}, in characters of the text. Ranges are replaced, never changed.

import { DOUBTFUL_BELOW } from "./common.js";
import { fitted } from "./fitting.js";

const MOST_STEPS = 1000;
const LETTER = /[\p{L}\p{N}]/u;

const caretAt = (place) => ({ start: place, end: place });
const shifted = ({ start, end }, by) => ({ start: start + by, end: end + by });
const isSame = (one, other) => one.start === other.start && one.end === other.end;

/** Where `range` is after a change, or null if the change cut into it. */
function moved(range, { start, removed, inserted }) {
  if (range.end <= start) return range;
  return range.start >= start + removed.length ? shifted(range, inserted.length - removed.length) : null;
}

/** The change that turns `old` into `text`. Where letters repeat, the selection before it and the caret after it decide. */
function changeBetween(old, text, selection, caret) {
  let tail = 0, start = 0;
  const longestTail = Math.min(old.length - selection.end, text.length - caret);
  while (tail < longestTail && old.at(-1 - tail) === text.at(-1 - tail)) tail++;
  const latestStart = Math.min(selection.start, text.length - tail);
  while (start < latestStart && old[start] === text[start]) start++;
  return { start, removed: old.slice(start, old.length - tail), inserted: text.slice(start, text.length - tail) };
}

export class Draft {
  /** Where the selection was when the speech now being recognized began, or null if no one is speaking. */
  pin = null;
  #done = [];
  #undone = [];
  #run = null;

  /** `doubts` are the ranges of the doubtful words, in order. */
  constructor({ text = "", doubts = [], selection = caretAt(text.length) } = {}) {
    Object.assign(this, { text, doubts, selection });
  }

  get canUndo() {
    return this.#done.length > 0;
  }

  get canRedo() {
    return this.#undone.length > 0;
  }

  /** The range that the next spoken words will replace. */
  get target() {
    return this.pin ?? this.selection;
  }

  /** Take the text as the user has left it. Neighbouring edits with the same `run`, such as "typing", undo together. */
  edit(text, selection, run = null) {
    if (text !== this.text) this.#record(changeBetween(this.text, text, this.selection, selection.end), selection, run);
    this.selection = selection;
  }

  /** An utterance is {words: [{word, conf}], spoken}: the written words with their spaces, and the text as said. */
  speak(utterance) {
    const { start, end } = this.target, removed = this.text.slice(start, end);
    const { words, gap } = fitted(utterance, this.text.slice(0, start), removed, this.text.slice(end));
    const doubts = [];
    let stop = start;
    for (const { word, conf } of words) {
      const letters = word.trim(), first = stop + word.indexOf(letters);
      if (conf < DOUBTFUL_BELOW && letters) doubts.push({ start: first, end: first + letters.length });
      stop += word.length;
    }
    const change = { start, removed, inserted: words.map(({ word }) => word).join("") + gap };
    // A user who has gone elsewhere since the speech began keeps their place.
    const kept = isSame(this.selection, this.target) ? null : moved(this.selection, change);
    this.#record(change, kept ?? caretAt(stop), null, doubts);
    this.pin &&= caretAt(stop);
  }

  /** Put another draft's text at the end, as a paragraph of its own. */
  append({ text, doubts }) {
    const start = this.text.length, inserted = (start ? "\n\n" : "") + text, end = start + inserted.length;
    const added = doubts.map((doubt) => shifted(doubt, end - text.length));
    this.#record({ start, removed: "", inserted }, caretAt(end), null, added);
  }

  undo() {
    const step = this.#done.pop();
    if (!step) return;
    const isSameUtterance = step.before.pin && this.pin === step.after.pin;
    for (const { start, removed, inserted } of [...step.changes].reverse()) {
      this.#apply({ start, removed: inserted, inserted: removed });
    }
    // Otherwise the words being spoken would land before the text that a deletion took from in front of them.
    if (isSameUtterance) this.pin = step.before.pin;
    this.#restore(step.before);
    this.#undone.push(step);
  }

  redo() {
    const step = this.#undone.pop();
    if (!step) return;
    for (const change of step.changes) this.#apply(change);
    this.#restore(step.after);
    this.#done.push(step);
  }

  #restore({ doubts, selection }) {
    Object.assign(this, { doubts, selection });
    this.#run = null;
  }

  #record(change, selection, run, newDoubts = []) {
    const goesOn = run && run === this.#run && isSame(this.selection, this.#done.at(-1).after.selection);
    if (!goesOn) this.#done.push({ changes: [], before: { doubts: this.doubts, selection: this.selection, pin: this.pin } });
    else if (this.pin !== this.#done.at(-1).after.pin) this.#done.at(-1).before.pin = null;
    if (this.#done.length > MOST_STEPS) this.#done.shift();
    this.#apply(change);
    this.doubts = [...this.doubts, ...newDoubts].sort((one, other) => one.start - other.start);
    this.selection = selection;
    const step = this.#done.at(-1);
    step.changes.push(change);
    step.after = { doubts: this.doubts, selection, pin: this.pin };
    this.#run = run;
    this.#undone = [];
  }

  #apply(change) {
    const { start, removed, inserted } = change, end = start + inserted.length;
    const text = (this.text = this.text.slice(0, start) + inserted + this.text.slice(start + removed.length));
    // A word is no longer in doubt once it is corrected, which a letter added at either end also does.
    const hasGrown = (doubt) =>
      (doubt.end === start && LETTER.test(text.charAt(start))) || (doubt.start === end && LETTER.test(text.charAt(end - 1)));
    this.doubts = this.doubts.map((doubt) => moved(doubt, change)).filter((doubt) => doubt && !hasGrown(doubt));
    this.pin &&= moved(this.pin, change) ?? caretAt(Math.min(this.pin.start, start));
  }
}
