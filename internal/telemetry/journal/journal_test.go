package journal

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

func add(j *Journal, ids ...time.Duration) {
	for _, id := range ids {
		j.Add(&resolver.Event{Duration: id})
	}
}

func read(j *Journal, c *Cursor) (ids []time.Duration) {
	j.Read(c, len(j.slots), func(r *Record) { ids = append(ids, r.Duration) })
	return ids
}

func TestAReaderThatFallsBehindCountsWhatItMissed(t *testing.T) {
	j, c := New(4), new(Cursor)
	add(j, 1, 2, 3, 4, 5, 6)
	if got := read(j, c); !slices.Equal(got, []time.Duration{3, 4, 5, 6}) || c.Missed != 2 {
		t.Errorf("read %d, missed %d", got, c.Missed)
	}
}

func TestAddSkipsASlotThatIsBeingRead(t *testing.T) {
	j, c := New(4), new(Cursor)
	add(j, 1, 2, 3, 4)
	read(j, c)
	j.Read(new(Cursor), 1, func(*Record) { add(j, 5, 6) })
	if got := read(j, c); !slices.Equal(got, []time.Duration{5, 6}) || c.Missed != 0 {
		t.Errorf("read %d, missed %d", got, c.Missed)
	}
}

func TestTheNameIsCopied(t *testing.T) {
	j, name, got := New(2), wire.Name("\x01a\x00"), ""
	j.Add(&resolver.Event{Question: wire.Question{Name: name}})
	name[1] = 'b'
	j.Read(new(Cursor), 1, func(r *Record) { got = r.Query().Name })
	if got != "a" {
		t.Errorf("got %q", got)
	}
}

func TestAWaitingReaderGetsEveryRecordOfManyWriters(t *testing.T) {
	const writers, each = 4, 1000
	j, c := New(4096), new(Cursor)
	var group sync.WaitGroup
	defer group.Wait()
	for range writers {
		group.Go(func() { add(j, make([]time.Duration, each)...) })
	}
	for got := 0; got < writers*each; {
		added := j.Added()
		if got += len(read(j, c)); got < writers*each {
			select {
			case <-added:
			case <-time.After(time.Minute):
				t.Fatalf("stuck after %d records", got)
			}
		}
	}
}
