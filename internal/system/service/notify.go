package service

import "github.com/coreos/go-systemd/v22/daemon"

// A Supervisor is what a running relay sees of the service manager. Without
// one, its methods do nothing.
type Supervisor struct {
	ready chan struct{}
	stop  chan struct{}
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

// StopRequested is closed when a manager that has no signals asks for a stop.
func (s *Supervisor) StopRequested() <-chan struct{} { return s.stop }
