package relay

import (
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/dnsrelay/dnsrelay/internal/config"
)

// trySourcePort binds the port once, since upstreams do so only at their first query.
func trySourcePort(cfg *config.Config) error {
	if err := cfg.CheckSourcePort(); err != nil || cfg.SourcePort == 0 {
		return err
	}
	conn, err := net.ListenUDP("udp", &net.UDPAddr{Port: int(cfg.SourcePort)})
	if err == nil {
		return conn.Close()
	}
	if call, ok := errors.AsType[*os.SyscallError](err); ok {
		err = call.Err
	}
	advice := "choose another, or stop the program that holds it"
	if errors.Is(err, os.ErrPermission) {
		advice = "choose one above 1023, or give the relay the privilege to bind it"
	}
	return fmt.Errorf("cannot use --source-port %d: %w; %s", cfg.SourcePort, err, advice)
}
