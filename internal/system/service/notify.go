package service

import "github.com/coreos/go-systemd/v22/daemon"

// A Supervisor is a running relay's link to the service manager. If the relay does not run
// as a service, its methods do nothing.
type Supervisor struct {
	ready   chan struct{}
	stop    chan struct{}
	windows bool // its service manager started the process
}

func newSupervisor() *Supervisor {
	return &Supervisor{ready: make(chan struct{}), stop: make(chan struct{})}
}

// Ready reports, once, that queries are answered.
func (s *Supervisor) Ready() error {
	close(s.ready)
	_, err := daemon.SdNotify(false, daemon.SdNotifyReady)
	return err
}

// Stopping reports that the relay has begun to stop.
func (s *Supervisor) Stopping() error {
	_, err := daemon.SdNotify(false, daemon.SdNotifyStopping)
	return err
}

// StopRequested is closed when the service manager of Windows asks for a stop. Other
// managers send a signal.
func (s *Supervisor) StopRequested() <-chan struct{} { return s.stop }
