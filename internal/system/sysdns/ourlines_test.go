package sysdns

import (
	"strings"
	"testing"
)

func TestRestoreTakesTheRelayOutOfAnEditedFile(t *testing.T) {
	for _, tt := range []struct {
		path, added, want string
		with              furnishing
	}{
		{resolvConf, "options edns0\n", "nameserver 192.168.1.1\ndomain old.example\nsearch corp.example lan\noptions ndots:2\n", withLAN},
		{resolvedDropIn, "Cache=no\n", "[Resolve]\n", withResolved},
		{networkManagerDropIn, "plugins=keyfile\n", "[main]\n", withManager},
	} {
		m := furnished(t, "linux", fromManager, tt.with)
		mustEnable(t, m)
		edited := m.Read(tt.path) + tt.added
		if tt.path != resolvConf { // a drop-in is ours by its name
			edited = strings.TrimPrefix(edited, marker)
		}
		m.Write(tt.path, edited)
		if done := mustRestore(t, m); len(done.Left) != 1 {
			t.Errorf("%s: Left = %q, want one sentence", tt.path, done.Left)
		}
		if got := m.Read(tt.path); got != tt.want+tt.added {
			t.Errorf("%s is %q, want %q", tt.path, got, tt.want+tt.added)
		}
	}
}
