// Laying out the server's `verbose_json` as paragraphs of timed words.

const PARAGRAPH_PAUSE_SECONDS = 2;

const letterCount = (text) => text.match(/[\p{L}\p{N}]/gu)?.length ?? 0;

/** The words come in the order of the segments. Times cannot tell which one a word is in, as speakers may overlap. */
function withSegments(words, segments) {
  let place = -1, lettersLeft = 0;
  return words.map((word) => {
    const letters = letterCount(word.word);
    while (letters && lettersLeft <= 0 && place + 1 < segments.length) lettersLeft = letterCount(segments[++place].text);
    lettersLeft -= letters;
    return { ...word, speaker: word.speaker ?? segments[Math.max(place, 0)]?.speaker };
  });
}

/** Each is {speaker, words}, and each word has the `space` before it. Segments stand in for words that have no times. */
export function paragraphsOf({ text, words = [], segments = [] }) {
  const timed = words.length ? withSegments(words, segments) : segments.map((one) => ({ ...one, word: one.text }));
  const paragraphs = [];
  let previous = null, read = 0;
  for (const { word, start, end, probability, speaker } of timed) {
    if (!previous || speaker !== previous.speaker || start - previous.end > PARAGRAPH_PAUSE_SECONDS) {
      paragraphs.push({ speaker: speaker ?? "", words: [] });
    }
    // Some languages put no spaces between words, which only the whole text shows.
    const spelling = word.trim(), found = text.indexOf(spelling, read), paragraph = paragraphs.at(-1);
    const space = found === read || !paragraph.words.length ? "" : " ";
    if (found >= 0) read = found + spelling.length;
    paragraph.words.push({ spelling, space, start, probability });
    previous = { speaker, end };
  }
  return paragraphs;
}

/** The text to download: a line for each paragraph if speakers are named, and otherwise the server's own. */
export function plainText(text, paragraphs) {
  if (paragraphs.every(({ speaker }) => speaker === "")) return text + "\n";
  const line = ({ speaker, words }) =>
    (speaker === "" ? "" : `${speaker}: `) + words.map(({ space, spelling }) => space + spelling).join("") + "\n";
  return paragraphs.map(line).join("");
}
