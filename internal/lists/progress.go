package lists

import (
	"io"
	"time"
)

const (
	progressDelay    = 250 * time.Millisecond // quicker work is not reported
	progressInterval = 100 * time.Millisecond
)

// Progress says how far a load or a download has come.
type Progress struct {
	Source   string // as in [Status.Name]
	Download bool
	Done     int64 // bytes
	Total    int64 // 0 if unknown
	Finished bool  // the last call for this piece of work, whether or not it failed
}

// A meter is a reader that reports its progress, and fails after Close of its Keeper.
type meter struct {
	keeper   *Keeper
	r        io.Reader
	progress Progress
	stall    *time.Timer // if not nil, each read resets it to stallTimeout
	next     time.Time
	reported bool
}

func (k *Keeper) meter(r io.Reader, p Progress) *meter {
	return &meter{keeper: k, r: r, progress: p, next: time.Now().Add(progressDelay)}
}

func (m *meter) Read(p []byte) (int, error) {
	if err := m.keeper.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := m.r.Read(p)
	if m.stall != nil {
		m.stall.Reset(stallTimeout)
	}
	m.progress.Done += int64(n)
	if now := time.Now(); m.keeper.opts.Progress != nil && now.After(m.next) {
		m.next, m.reported = now.Add(progressInterval), true
		m.report()
	}
	return n, err
}

// Len lets the builder size its arrays, and refuse at once what is too large.
func (m *meter) Len() int { return int(min(max(m.progress.Total-m.progress.Done, 0), maxTextSize+1)) }

func (m *meter) finish() {
	if m.reported {
		m.progress.Finished = true
		m.report()
	}
}

func (m *meter) report() {
	m.keeper.progressMu.Lock()
	defer m.keeper.progressMu.Unlock()
	m.keeper.opts.Progress(m.progress)
}
