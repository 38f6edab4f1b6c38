package logging

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
)

// maxJournalLine is below the 48 KiB at which journald cuts a line. It would read a
// priority at the start of the rest, where any text may stand.
const maxJournalLine = 32 << 10

// A priority is that of syslog.
type priority int

const (
	priorityError   priority = 3
	priorityWarning priority = 4
	priorityInfo    priority = 6
	priorityDebug   priority = 7
)

func priorityOf(level slog.Level) priority {
	switch {
	case level >= slog.LevelError:
		return priorityError
	case level >= slog.LevelWarn:
		return priorityWarning
	case level >= slog.LevelInfo:
		return priorityInfo
	}
	return priorityDebug
}

// AtLevel returns a writer whose lines the journal files under level, if w leads there.
// Otherwise it returns w. Each write must end a line.
func AtLevel(w io.Writer, level slog.Level) io.Writer {
	if isJournal(w) {
		return priorityWriter{w, priorityOf(level)}
	}
	return w
}

// A priorityWriter starts every line with its priority, as sd-daemon(3) describes.
// journald reads only the first, so no text can give itself another.
type priorityWriter struct {
	out      io.Writer
	priority priority
}

func (w priorityWriter) Write(entry []byte) (int, error) {
	var marked []byte
	for line := range bytes.FieldsFuncSeq(entry, func(r rune) bool { return r == '\n' || r == 0 }) { // both end a line there
		for part := range slices.Chunk(line, maxJournalLine) {
			marked = fmt.Appendf(marked, "<%d>%s\n", w.priority, part)
		}
	}
	if _, err := w.out.Write(marked); err != nil {
		return 0, err
	}
	return len(entry), nil
}

// A journalHandler has a handler for each priority.
type journalHandler map[priority]slog.Handler

func newJournalHandler(w io.Writer, format func(io.Writer) slog.Handler) journalHandler {
	h := journalHandler{}
	for _, p := range []priority{priorityError, priorityWarning, priorityInfo, priorityDebug} {
		h[p] = format(priorityWriter{w, p})
	}
	return h
}

func (h journalHandler) Enabled(ctx context.Context, level slog.Level) bool {
	return h[priorityOf(level)].Enabled(ctx, level)
}

func (h journalHandler) Handle(ctx context.Context, record slog.Record) error {
	return h[priorityOf(record.Level)].Handle(ctx, record)
}

func (h journalHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return h.derive(func(inner slog.Handler) slog.Handler { return inner.WithAttrs(slices.Clone(attrs)) })
}

func (h journalHandler) WithGroup(name string) slog.Handler {
	return h.derive(func(inner slog.Handler) slog.Handler { return inner.WithGroup(name) })
}

func (h journalHandler) derive(with func(slog.Handler) slog.Handler) journalHandler {
	derived := journalHandler{}
	for p, inner := range h {
		derived[p] = with(inner)
	}
	return derived
}
