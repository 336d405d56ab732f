// One dictation's way to the server. It holds audio until the words in it have come back, so after a stalled or
// dropped WebSocket it opens another and sends that audio again. The server answers each block exactly once.

import { socketAddress, whyNoSocket } from "./server.js";

const SLOW_MS = 2000;
// A socket that is silent for this long is replaced. The time doubles on each try, in case the server is only slow.
const PATIENCE_MS = 6000;
const RETRY_MS = 1000, WATCH_MS = 250;
const MOST_IN_FLIGHT = 30;
// Audio in which the server has found no words yet is held for this long, because its verdict lags behind.
// Outside English, Whisper gives no guess at all until it has decoded an utterance of up to 30 s.
const QUIET_SECONDS = 60;
const STOPPING = 1001;
// Closes that blame what was sent, which would only be refused again.
const REFUSED = [1003, 1007, 1009];
const STALLED = "The server is not answering.";

export class Connection {
  /** Why speech is not getting through, or "". */
  trouble = "";
  hasOpened = false;
  #rate;
  #client;
  #watch;
  #socket = null;
  #isFinishing = false;
  #isClosed = false;
  #patience = PATIENCE_MS;
  #waitingSince = 0;
  // Each is {samples, seconds, wasAnswered}.
  #held = [];
  // Of the present socket: how many held blocks it has sent and had answered, the time on the server's clock at which
  // the first of them starts, whether it has sent the end, and the config that the server has.
  #progress;

  /** `client` has `config()`, `onGuess(text)`, `onUtterance(utterance)`, `onChange()` and `onEnd(problem)`. */
  constructor(rate, client) {
    this.#rate = rate;
    this.#client = client;
    this.#watch = setInterval(() => this.#check(), WATCH_MS);
    this.#open();
  }

  /** Seconds of audio that the server has never answered. */
  get backlog() {
    return this.#held.reduce((sum, { seconds, wasAnswered }) => sum + (wasAnswered ? 0 : seconds), 0);
  }

  send(samples) {
    if (!samples.length || this.#isFinishing) return;
    this.#held.push({ samples, seconds: samples.length / this.#rate, wasAnswered: false });
    this.#pump();
  }

  /** No more audio will come. `onEnd` is called once all its words are in. */
  finish() {
    this.#isFinishing = true;
    this.#pump();
  }

  close() {
    this.#isClosed = true;
    clearInterval(this.#watch);
    this.#abandonSocket();
  }

  #end(problem) {
    this.close();
    this.#client.onEnd(problem);
  }

  #open() {
    if (this.#isClosed) return;
    const socket = (this.#socket = new WebSocket(socketAddress()));
    this.#progress = { sent: 0, answered: 0, clock: 0, hasSentEnd: false, config: {} };
    this.#waitingSince = performance.now();
    socket.onclose = () => this.#onRefused();
    socket.onmessage = ({ data }) => this.#onReply(JSON.parse(data));
    socket.onopen = () => {
      socket.onclose = (event) => this.#onDropped(event);
      this.hasOpened = true;
      this.#pump();
      this.#client.onChange();
    };
  }

  #abandonSocket() {
    if (!this.#socket) return;
    this.#socket.onopen = this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
    this.#socket = null;
  }

  #retry(trouble) {
    this.#abandonSocket();
    this.trouble = trouble;
    setTimeout(() => this.#open(), RETRY_MS);
    this.#client.onChange();
  }

  async #onRefused() {
    this.#abandonSocket();
    const reason = await whyNoSocket();
    if (this.#isClosed) return;
    if (this.hasOpened || this.trouble) this.#retry(reason);
    else this.#end(reason);
  }

  #onDropped({ code, reason }) {
    if (REFUSED.includes(code)) this.#end(`The server ended the dictation: ${reason || `code ${code}`}.`);
    else this.#retry(code === STOPPING ? "The server has stopped." : "The connection was lost.");
  }

  get #isOpen() {
    return this.#socket?.readyState === WebSocket.OPEN;
  }

  get #isWaiting() {
    const { sent, answered, hasSentEnd } = this.#progress;
    return Boolean(this.#socket) && (!this.#isOpen || sent > answered || hasSentEnd);
  }

  #check() {
    const waited = this.#isWaiting ? performance.now() - this.#waitingSince : 0;
    if (waited > this.#patience) {
      if (this.#isOpen) this.#patience *= 2;
      this.#retry(STALLED);
    } else if (waited > SLOW_MS) this.trouble = STALLED;
    this.#client.onChange();
  }

  #pump() {
    if (!this.#isOpen) return;
    const progress = this.#progress;
    if (!this.#isWaiting) this.#waitingSince = performance.now();
    this.#sendConfig();
    while (progress.sent < Math.min(this.#held.length, progress.answered + MOST_IN_FLIGHT)) {
      this.#socket.send(this.#held[progress.sent++].samples);
    }
    if (this.#isFinishing && progress.sent === this.#held.length && !progress.hasSentEnd) {
      progress.hasSentEnd = true;
      this.#socket.send('{"eof" : 1}');
    }
  }

  #sendConfig() {
    const progress = this.#progress, config = { sample_rate: this.#rate, ...this.#client.config() };
    const changes = Object.entries(config).filter(([key, value]) => value !== progress.config[key]);
    if (!changes.length || progress.hasSentEnd) return;
    this.#socket.send(JSON.stringify({ config: Object.fromEntries(changes) }));
    progress.config = config;
  }

  #onReply({ partial, written = [], text }) {
    const progress = this.#progress, isFinal = partial === undefined;
    const block = progress.answered < progress.sent ? this.#held[progress.answered++] : null;
    const isNews = !block?.wasAnswered;
    if (block) block.wasAnswered = true;
    if (isNews) this.#patience = PATIENCE_MS;
    this.#waitingSince = performance.now();
    this.trouble = "";
    if (isFinal) {
      this.#release(written.at(-1)?.end ?? 0);
      // The server has added these words to its `before`, wherever they go here.
      delete progress.config.before;
      this.#client.onUtterance({ words: written, spoken: text });
    } else if (isNews) {
      // A guess at audio that is being sent again would be shorter than the one already shown.
      this.#client.onGuess(partial);
      if (!partial) this.#release(progress.clock + block.seconds * progress.answered - QUIET_SECONDS);
    }
    if (!block && progress.hasSentEnd) this.#end("");
    else this.#pump();
  }

  /** Let go of the answered blocks that start before this time on the server's clock. */
  #release(until) {
    const progress = this.#progress;
    while (progress.answered && progress.clock < until) {
      progress.clock += this.#held.shift().seconds;
      progress.answered--;
      progress.sent--;
    }
  }
}
