package resolvconf

import "testing"

func FuzzUndoRecord(f *testing.F) {
	f.Add(`{"version": 1, "method": "resolv.conf", "servers": ["192.168.1.1"], "search": ["lan"]}`)
	f.Add(`{"version": 2, "servers": ["192.168.1.1"]}`)
	f.Fuzz(func(t *testing.T, text string) {
		r, err := ParseUndoRecord([]byte(text))
		if (err == nil) != (r.Version == UndoVersion) || err != nil && r.Servers != nil {
			t.Errorf("got %+v, %v", r, err)
		}
	})
}
