package main

import (
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/system/service"
	"github.com/dnsrelay/dnsrelay/internal/system/systemtest"
)

func TestDoctorExaminesTheServiceWhenItsManagerFails(t *testing.T) {
	m := systemtest.New(t, "linux")
	m.Write("/run/systemd/system/placeholder", "")
	m.Fail("systemctl show", 1, "Connection timed out")
	if state, err := serviceToExamine(t.Context(), m.Env, nil); state.Installed || err != nil {
		t.Errorf("without a config file: got %+v and %v, want no service", state, err)
	}
	m.Write(service.ConfigPath(m.Env), "")
	if state, err := serviceToExamine(t.Context(), m.Env, nil); !state.Installed || err == nil {
		t.Errorf("with a config file: got %+v and %v, want the service and the manager's error", state, err)
	}
}
