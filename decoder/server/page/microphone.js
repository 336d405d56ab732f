// The microphone as blocks of 16-bit samples.

const PROBLEMS = {
  NotAllowedError: "The microphone was refused. Allow it in the browser's settings for this site, and try again.",
  NotFoundError: "No microphone was found. Connect one, and try again.",
  NotReadableError: "The microphone cannot be opened. Another program may be using it.",
};

/** Resolves to the rate, and to `start(onBlock, onLost)`, `flush` and `close`. An error's message is fit to show. */
export async function openMicrophone() {
  if (!navigator.mediaDevices) {
    throw new Error("Browsers give the microphone only to pages on https or localhost. Files still work.");
  }
  // The recognizer removes noise itself, and does better on speech that is left as it is.
  const audio = { channelCount: 1, echoCancellation: false, noiseSuppression: false, autoGainControl: false };
  const media = await navigator.mediaDevices.getUserMedia({ audio }).catch((error) => {
    throw new Error(PROBLEMS[error.name] ?? `The microphone cannot be used: ${error.message}`);
  });
  // Larger buffers drop fewer samples on a busy machine.
  const context = new AudioContext({ latencyHint: "playback" });
  const [track] = media.getAudioTracks();
  let capture;
  return {
    rate: context.sampleRate,
    async start(onBlock, onLost) {
      await context.audioWorklet.addModule(new URL("capture.js", import.meta.url));
      const mono = { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" };
      capture = new AudioWorkletNode(context, "capture", mono);
      capture.port.onmessage = (event) => onBlock(event.data);
      track.onended = onLost;
      context.createMediaStreamSource(media).connect(capture);
      await context.resume();
    },
    /** Ask for what is left, which comes as a block with `isLast`. */
    flush: () => capture.port.postMessage("flush"),
    close() {
      if (capture) capture.port.onmessage = null;
      track.stop();
      if (context.state !== "closed") context.close();
    },
  };
}
