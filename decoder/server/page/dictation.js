// Live dictation, through the WebSocket.

import { GONE, ask, element, socketAddress } from "./common.js";
import { appendWords, textEnd } from "./editor.js";
import { openMicrophone } from "./microphone.js";

// Every block gets a reply, so a longer silence means that the connection is dead.
const PATIENCE_MS = 15_000;
const CLOSED = { normally: 1000, byStop: 1001 };
const STATES = {
  off: { button: "Start dictation", status: "" },
  starting: { button: "Start dictation", status: "Starting…" },
  on: { button: "Stop dictation", status: "Listening" },
  finishing: { button: "Stop dictation", status: "Finishing…" },
};

const button = element("record"), level = element("level"), guess = element("guess");
let state = "off", microphone = null;

function show(next, problem = "") {
  state = next;
  button.textContent = STATES[state].button;
  button.classList.toggle("on", state === "on" || state === "finishing");
  element("punctuation").disabled = state !== "off";
  element("dictation-status").textContent = STATES[state].status;
  element("dictation-problem").textContent = problem;
  level.value = level.min;
}

async function connect() {
  const socket = new WebSocket(socketAddress());
  const isOpen = await new Promise((resolve) => {
    socket.onopen = () => resolve(true);
    socket.onclose = () => resolve(false);
  });
  if (isOpen) return socket;
  // A browser hides why a WebSocket was refused, so ask in HTTP.
  await ask("v1/models");
  const health = await ask("health");
  const isFull = health.streams >= health.max_streams;
  throw new Error(isFull ? "The server is full. Try again soon." : "The server, or a proxy, refused the WebSocket.");
}

function closingProblem({ code, reason }) {
  if (code === CLOSED.normally) return "";
  if (code === CLOSED.byStop) return "The server has stopped. Your text is kept.";
  return reason ? `The server ended the dictation: ${reason}.` : `${GONE} Your text is kept.`;
}

async function listen(socket) {
  let watchdog, lostMicrophone = "";
  const end = (problem) => {
    clearTimeout(watchdog);
    socket.onclose = socket.onmessage = element("text").oninput = null;
    socket.close();
    microphone.close();
    // A guess that no final result replaced is still the best there is.
    if (guess.textContent) appendWords([{ word: (textEnd() && " ") + guess.textContent, conf: 0 }]);
    guess.textContent = "";
    show("off", problem || lostMicrophone);
  };
  const watch = () => {
    clearTimeout(watchdog);
    watchdog = setTimeout(() => end(closingProblem({})), PATIENCE_MS);
  };
  socket.onclose = (event) => end(closingProblem(event));
  socket.onmessage = ({ data }) => {
    const reply = JSON.parse(data);
    guess.textContent = reply.partial ?? "";
    appendWords(reply.written ?? []);
    watch();
  };
  const configure = (config) => socket.send(JSON.stringify({ config: { ...config, before: textEnd() } }));
  configure({ sample_rate: microphone.rate, written: true, spoken_punctuation: element("punctuation").checked });
  element("text").oninput = () => configure({});
  watch();

  const onBlock = ({ samples, peak, isLast }) => {
    level.value = 20 * Math.log10(Math.max(peak, 1e-6));
    socket.send(samples);
    if (isLast) {
      socket.send('{"eof" : 1}');
      microphone.close();
    }
  };
  const onLost = () => {
    lostMicrophone = "The microphone was disconnected.";
    stop();
  };
  try {
    await microphone.start(onBlock, onLost);
    if (state === "starting") show("on");
  } catch (error) {
    if (state === "starting") end(`The microphone cannot be used: ${error.message}`);
  }
}

async function start() {
  show("starting");
  try {
    microphone = await openMicrophone();
    await listen(await connect());
  } catch (error) {
    microphone?.close();
    show("off", error.message);
  }
}

function stop() {
  if (state !== "on") return;
  show("finishing");
  microphone.flush();
}

export function setUpDictation() {
  button.addEventListener("click", () => (state === "off" ? start() : stop()));
}
