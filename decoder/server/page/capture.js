// Runs on the audio thread: gathers the microphone's samples into 16-bit blocks.

const BLOCK_SECONDS = 0.1;

class Capture extends AudioWorkletProcessor {
  constructor() {
    super();
    this.block = new Int16Array(Math.round(sampleRate * BLOCK_SECONDS));
    this.filled = this.peak = 0;
    this.port.onmessage = () => this.send(true);
  }

  send(isLast) {
    this.port.postMessage({ samples: this.block.slice(0, this.filled), peak: this.peak, isLast });
    this.filled = this.peak = 0;
  }

  process([channels]) {
    for (const sample of channels[0] ?? []) {
      this.peak = Math.max(this.peak, Math.abs(sample));
      this.block[this.filled++] = Math.round(32767 * Math.max(-1, Math.min(1, sample)));
      if (this.filled === this.block.length) this.send(false);
    }
    return true;
  }
}

registerProcessor("capture", Capture);
