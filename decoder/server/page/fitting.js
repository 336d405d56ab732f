// The spaces and the capital with which spoken words fit into the text around them.
// The server is told only what comes before the words, and the user may have changed that since.

const UNSPACED_SCRIPT = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Myanmar}ー、。，？！]/u;
const NO_SPACE_AFTER = /(?:[\s([“‘—-]|(?:^|\s)["'])$/;
const NO_SPACE_BEFORE = /^(?:\s|[,.?!:;…)\]”’—-](?!\d)|["'](?![\p{L}\p{N}]))/u;
const SENTENCE_END = /(?:^|[.?!][)”"]*|\n)[\s(“"]*$/;
// Enough of the text before to tell how it goes on.
const TAIL = 20;

function spaceBetween(left, right) {
  if (!left || !right || NO_SPACE_AFTER.test(left) || NO_SPACE_BEFORE.test(right)) return "";
  return UNSPACED_SCRIPT.test(left.at(-1) + right[0]) ? "" : " ";
}

function isInsideSentence(before, rest) {
  return /[,;] *$/.test(before) || (!SENTENCE_END.test(before) && /^ *\p{Ll}/u.test(rest));
}

/** Without spoken punctuation, the server starts every utterance with a capital. A name has its own in `spoken` too. */
function withoutSentenceCapital(word, spoken) {
  return /^I(?!\p{L})/u.test(word) || !/^\p{Ll}/u.test(spoken) ? word : word.charAt(0).toLowerCase() + word.slice(1);
}

/** The words as they go in place of `replaced`, and the `gap` to leave after them. */
export function fitted({ words: [first, ...others], spoken = "" }, before, replaced, after) {
  const tail = before.slice(-TAIL);
  let word = first.word.replace(/^ +/, "");
  if (isInsideSentence(tail, replaced + after)) word = withoutSentenceCapital(word, spoken);
  const words = [{ ...first, word: spaceBetween(tail, word) + word }, ...others];
  return { words, gap: spaceBetween(words.at(-1).word, after) };
}
