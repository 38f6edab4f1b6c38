package dnssec

import (
	"container/list"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

// linkCacheBytes is room for some 15,000 zones.
const linkCacheBytes = 4 << 20

// A linkCache holds the links that were used last, within a number of bytes.
type linkCache struct {
	mu       sync.Mutex
	byName   map[string]*list.Element
	recent   list.List // of *link, the latest used first
	bytes    int
	maxBytes int
}

func newLinkCache(maxBytes int) *linkCache {
	return &linkCache{byName: map[string]*list.Element{}, maxBytes: maxBytes}
}

// size is about the bytes that l takes in the cache.
func (l *link) size() int {
	const linkSize, errorSize, keySize = 256, 256, 48
	size := linkSize + 2*len(l.name) + len(l.why.Text)
	if l.err != nil {
		size += errorSize + len(l.err.Error())
	}
	for _, k := range l.keys {
		size += keySize + cap(k.data)
	}
	return size
}

// get returns nil for a link that has expired, or that was checked by a clock since set back.
func (c *linkCache) get(name wire.Name, now time.Time) *link {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.byName[string(name)]
	if e == nil {
		return nil
	}
	l := e.Value.(*link)
	if !now.Before(l.expires) || now.Add(time.Second).Before(l.stored) {
		c.remove(e)
		return nil
	}
	c.recent.MoveToFront(e)
	return l
}

// put never lets a failure or a hint replace what has been proven.
func (c *linkCache) put(l *link) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.byName[string(l.name)]; e != nil {
		if old := e.Value.(*link); l.kind > old.kind && l.kind >= broken && l.stored.Before(old.expires) {
			return
		}
		c.remove(e)
	}
	c.byName[string(l.name)] = c.recent.PushFront(l)
	for c.bytes += l.size(); c.bytes > c.maxBytes; {
		c.remove(c.recent.Back())
	}
}

func (c *linkCache) flush(name wire.Name) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, e := range c.byName {
		if e.Value.(*link).name.Within(name) {
			c.remove(e)
		}
	}
}

func (c *linkCache) remove(e *list.Element) {
	l := c.recent.Remove(e).(*link)
	delete(c.byName, string(l.name))
	c.bytes -= l.size()
}
