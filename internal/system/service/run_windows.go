package service

import (
	"cmp"

	"golang.org/x/sys/windows/svc"
	"golang.org/x/sys/windows/svc/eventlog"
)

const waitHintMillis = 60_000

// Run calls serve, under the service manager if that started the process.
func Run(serve func(*Supervisor) error) error {
	if managed, _ := svc.IsWindowsService(); !managed { // in doubt, it is a console program
		return serve(newSupervisor())
	}
	h := &handler{serve: serve}
	err := svc.Run(name, h)
	return cmp.Or(err, h.err)
}

type handler struct {
	serve func(*Supervisor) error
	err   error
}

// Execute implements [svc.Handler]. After a failure it returns a non-zero exit code, which
// makes the manager restart the service.
func (h *handler) Execute(_ []string, requests <-chan svc.ChangeRequest, status chan<- svc.Status) (ownCode bool, code uint32) {
	current := svc.Status{State: svc.StartPending, WaitHint: waitHintMillis}
	supervisor, done := newSupervisor(), make(chan error, 1)
	supervisor.windows = true
	go func() { done <- h.serve(supervisor) }()
	for ready := supervisor.ready; ; {
		status <- current
		select {
		case <-ready:
			ready = nil
			if current.State == svc.StartPending {
				current = svc.Status{State: svc.Running, Accepts: svc.AcceptStop | svc.AcceptShutdown}
			}
		case request := <-requests:
			if (request.Cmd == svc.Stop || request.Cmd == svc.Shutdown) && current.State != svc.StopPending {
				current = svc.Status{State: svc.StopPending, WaitHint: waitHintMillis}
				close(supervisor.stop)
			}
		case h.err = <-done:
			if h.err == nil {
				return false, 0
			}
			reportFailure(h.err)
			return true, 1
		}
	}
}

// reportFailure uses the event log, as a service has no stderr and the failure
// may be that of its log file.
func reportFailure(cause error) {
	if log, err := eventlog.Open(name); err == nil {
		_ = log.Error(1, cause.Error()) // there is nowhere else to tell
		log.Close()
	}
}
