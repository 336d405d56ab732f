// Live dictation: the button and its messages, between the microphone, the connection and the editor.

import { element, minutesAndSeconds, setText, warnBeforeLeaving } from "./common.js";
import { Connection } from "./connection.js";
import { keepGuess, showGuess, speak, textBeforeSpeech } from "./editor.js";
import { languageField } from "./languages.js";
import { openMicrophone } from "./microphone.js";

const MOST_HELD_MINUTES = 10;
// Less than this is the usual delay, and not worth a word.
const NOTABLE_BACKLOG_SECONDS = 2;
// Finishing lasts at least this long, so that the second half of a double tap on Stop starts nothing.
const DOUBLE_TAP_MS = 500;
const STATES = {
  off: { button: "Start dictation", status: "" },
  starting: { button: "Cancel", status: "Starting…" },
  listening: { button: "Stop dictation", status: "Listening" },
  holding: { button: "Stop dictation", status: "Recording, and waiting for the server" },
  finishing: { button: "Stop dictation", status: "Finishing…" },
  stranded: { button: "Discard held speech", status: "Waiting for the server" },
};

const button = element("record"), level = element("level");
// The dictation in progress: {microphone, connection, stoppedAt, stopReason, isEnding}.
let session = null;

function currentState() {
  if (!session) return "off";
  const { connection, stoppedAt, isEnding } = session, isInTrouble = connection?.trouble && !isEnding;
  if (stoppedAt) return isInTrouble && performance.now() - stoppedAt > DOUBLE_TAP_MS ? "stranded" : "finishing";
  if (!connection?.hasOpened) return "starting";
  return isInTrouble ? "holding" : "listening";
}

function currentProblem() {
  const trouble = session?.connection?.trouble;
  const held = trouble && `${trouble} Your speech is held in this tab, and will be sent when the server answers.`;
  return [session?.stopReason, held].filter(Boolean).join(" ");
}

function show(problem = currentProblem()) {
  const state = currentState(), backlog = session?.connection?.backlog ?? 0;
  setText(button, STATES[state].button);
  button.classList.toggle("on", state !== "off");
  button.setAttribute("aria-disabled", state === "finishing");
  element("language").disabled = state !== "off";
  setText(element("dictation-status"), STATES[state].status);
  setText(element("backlog"), backlog < NOTABLE_BACKLOG_SECONDS ? "" : `${minutesAndSeconds(backlog)} of audio held`);
  setText(element("dictation-problem"), problem);
  if (!session || session.stoppedAt) level.value = level.min;
}

function end(problem = "") {
  const { microphone, connection, stoppedAt, stopReason, isEnding } = session;
  if (isEnding) return;
  session.isEnding = true;
  microphone?.close();
  connection?.close();
  keepGuess();
  const lost = Math.round(connection?.backlog ?? 0);
  const loss = lost && `The last ${lost} s of audio ${lost === 1 ? "was" : "were"} not transcribed.`;
  const turnOff = () => {
    session = null;
    show([stopReason, problem, loss].filter(Boolean).join(" "));
  };
  if (stoppedAt) setTimeout(turnOff, stoppedAt + DOUBLE_TAP_MS - performance.now());
  else turnOff();
}

async function stop(reason = "") {
  const own = session;
  if (own.stoppedAt) return;
  Object.assign(own, { stoppedAt: performance.now(), stopReason: reason });
  show();
  await own.microphone.finish();
  own.connection.finish();
}

function onBlock({ samples, peak }) {
  level.value = 20 * Math.log10(Math.max(peak, 1e-6));
  session.connection.send(samples);
  if (session.connection.backlog > 60 * MOST_HELD_MINUTES) {
    stop(`The microphone was turned off, because the page holds at most ${MOST_HELD_MINUTES} minutes of audio.`);
  }
}

async function start() {
  const own = (session = {});
  show();
  try {
    own.microphone = await openMicrophone();
    if (session !== own) return own.microphone.close();
    own.connection = new Connection(own.microphone.rate, {
      config: () => ({
        written: true,
        spoken_punctuation: element("punctuation").checked,
        before: textBeforeSpeech(),
        ...languageField(),
      }),
      onGuess: showGuess,
      onUtterance: speak,
      onChange: show,
      onEnd: end,
    });
    own.microphone.start(onBlock, stop);
  } catch (error) {
    if (session === own) end(error.message);
  }
}

function onPress(event) {
  // The second click of a double click would undo the first.
  if (event.detail > 1) return;
  const state = currentState();
  if (state === "off") start();
  else if (state === "starting" || state === "stranded") end();
  else stop();
  // Keys should now go to the text, but a touch screen's keyboard should not spring up.
  if (event.detail && !matchMedia("(pointer: coarse)").matches) element("text").focus({ preventScroll: true });
}

export function setUpDictation() {
  button.addEventListener("click", onPress);
  warnBeforeLeaving(() => session?.connection?.trouble || session?.connection?.backlog > NOTABLE_BACKLOG_SECONDS);
  // A page that the browser puts away for the Back button must not come back listening.
  addEventListener("pagehide", () => session && end());
}
