package main

import (
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/admin/control"
	"github.com/dnsrelay/dnsrelay/internal/config"
)

func TestSetReloadsByTheSocket(t *testing.T) {
	dir := t.TempDir()
	t.Setenv(config.ServiceVariable, dir)
	socket, err := control.Listen(dir, func() api.Reload { return api.Reload{Error: "from the service"} }, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	cfg, err := config.Parse("relay.yaml", []byte("admin: 127.0.0.1:1\n"))
	if err != nil {
		t.Fatal(err)
	}
	if reload, err := reloadRelay(t.Context(), cfg); err != nil || reload.Error != "from the service" {
		t.Errorf("got %+v, %v", reload, err)
	}
}
