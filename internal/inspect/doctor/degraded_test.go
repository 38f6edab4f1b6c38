package doctor

import (
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

func TestAServiceThatMakesDoIsAFailureAlsoWithoutItsAPI(t *testing.T) {
	e := &exam{api: func() *relayAPI { return nil }, Options: Options{ServiceStatus: &api.Status{
		LastGood: &api.LastGood{Error: "unknown key"},
		Lists:    []api.List{{Name: "hosts.txt", Error: "no such file"}, {Name: "https://lists.example", Remote: true}},
	}}}
	findings := e.checkRunningSettings()
	if len(findings) != 2 {
		t.Fatalf("got %+v", findings)
	}
	for i, want := range []string{"last settings that worked", "without hosts.txt"} {
		if f := findings[i]; f.Level != Failure || !strings.Contains(f.Message, want) {
			t.Errorf("got %+v, want a failure with %q", f, want)
		}
	}
}
