"""A plain model of the dictation page's text box, which keeps a whole copy of the text for each step of undo."""

from browsing import with_selection


class PlainTextBox:
    def __init__(self):
        self.text, self.start, self.end = "", 0, 0
        self._done, self._undone, self._run = [], [], None

    def __str__(self):
        return with_selection(*self._state())

    def select(self, start, end):
        self.start, self.end = start, end

    def type(self, character):
        self._replace(self.start, self.end, character, "typing")

    def backspace(self):
        self._replace(self.start if self.start < self.end else max(self.start - 1, 0), self.end, "", "deleting")

    def delete(self):
        end = self.end if self.start < self.end else min(self.end + 1, len(self.text))
        self._replace(self.start, end, "", "deleting")

    def speak(self, words):
        before, after = self.text[: self.start], self.text[self.end :]
        lead, gap = " " * bool(before[-1:].strip()), " " * after[:1].isalpha()
        self._replace(self.start, self.end, lead + words, None, gap)

    def undo(self):
        self._step(self._done, self._undone, 0)

    def redo(self):
        self._step(self._undone, self._done, 1)

    def _state(self):
        return self.text, self.start, self.end

    def _step(self, source, sink, side):
        if source:
            sink.append(source.pop())
            (self.text, self.start, self.end), self._run = sink[-1][side], None

    def _replace(self, start, end, inserted, run, gap=""):
        before, text = self._state(), self.text[:start] + inserted + gap + self.text[end:]
        self.start = self.end = start + len(inserted)
        if run and text == self.text:
            return
        if run and run == self._run and before == self._done[-1][1]:
            before = self._done.pop()[0]
        self.text, self._run, self._undone = text, run, []
        self._done.append((before, self._state()))
