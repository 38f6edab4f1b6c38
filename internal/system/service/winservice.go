package service

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// Error codes of Windows, with which sc.exe exits.
const (
	errorAlreadyRunning = 1056
	errorDoesNotExist   = 1060
	errorCannotAccept   = 1061
	errorNotActive      = 1062
)

// Accounts are named by SID, because their names depend on the language of Windows.
// icacls needs a "*" before a SID.
const (
	sidSystem         = "S-1-5-18"
	sidLocalService   = "S-1-5-19"
	sidAdministrators = "S-1-5-32-544"
)

// scState matches the state in the output of "sc query". It leaves out the label before
// the colon, which is translated.
var scState = regexp.MustCompile(`: \d\s+(STOPPED|RUNNING|PAUSED|\w+_PENDING)\b`)

// windowsManager runs the relay as LocalService, which may bind any port.
type windowsManager struct{ env system.Env }

func (w windowsManager) status(ctx context.Context) (State, error) {
	state := State{Manager: "Windows", Logs: `wevtutil qe Application /q:"*[System[Provider[@Name='dnsrelay']]]" /c:3 /rd:true`}
	out, err := w.sc(ctx, "query")
	if exitCode(err) == errorDoesNotExist {
		return state, nil
	}
	if match := scState.FindStringSubmatch(out); match != nil {
		state.Detail = strings.ToLower(match[1])
	}
	state.Installed, state.Running = err == nil, state.Detail == "running"
	state.stopped = state.Detail == "stopped"
	return state, err
}

// sc runs sc.exe, which prints its errors to stdout, so that is added to the error.
func (w windowsManager) sc(ctx context.Context, verb string, args ...string) (string, error) {
	out, err := w.env.Run(ctx, w.env.WindowsProgram("sc.exe"), append([]string{verb, name}, args...)...)
	if err != nil {
		err = fmt.Errorf("%w: %s", err, strings.Join(strings.Fields(string(out)), " "))
	}
	return string(out), err
}

func (w windowsManager) icacls(path string, args ...string) []string {
	return append([]string{w.env.WindowsProgram("icacls.exe"), path}, args...)
}

// setOwner returns the command that gives path to the Administrators, as checkTrusted
// requires. Under some policies a new file belongs to the user who created it.
func (w windowsManager) setOwner(path string) []string {
	return w.icacls(path, "/setowner", "*"+sidAdministrators)
}

// prepare restricts the directory before any secret is written to it, because by default
// any user may read and create files under ProgramData.
func (w windowsManager) prepare(ctx context.Context) (sandbox, error) {
	at := layoutOf(w.env)
	if err := checkTrusted(w.env, at.configDir, at.stateDir, at.logDir); err != nil {
		return nil, err
	}
	for _, dir := range []string{at.stateDir, at.logDir} {
		if err := w.env.MakeDirs(dir, programMode); err != nil {
			return nil, err
		}
	}
	state, err := w.status(ctx)
	if err != nil {
		return nil, err
	}
	commands := [][]string{w.setOwner(at.configDir), w.setOwner(at.stateDir), w.setOwner(at.logDir)}
	// Only /reset removes what an earlier owner of the directory granted. It makes the
	// directory readable for a moment, so it is skipped once the service has secrets
	// there.
	if !state.Installed {
		commands = append(commands, w.icacls(at.configDir, "/reset"))
	}
	commands = append(commands, w.icacls(at.configDir, "/inheritance:r", "/grant:r",
		"*"+sidSystem+":(OI)(CI)F", "*"+sidAdministrators+":(OI)(CI)F", "*"+sidLocalService+":(OI)(CI)RX"))
	if err := runAll(ctx, w.env, commands...); err != nil {
		return nil, err
	}
	return w, errors.Join(w.grantWrite(ctx, at.stateDir), w.grantWrite(ctx, at.logDir))
}

func (w windowsManager) register(ctx context.Context, p *plan) error {
	state, err := w.status(ctx)
	if err != nil {
		return err
	}
	verb := "create"
	if state.Installed {
		verb = "config"
	}
	line := `"` + p.program + `" serve --config "` + p.config() + `"`
	for _, args := range [][]string{
		{verb, "binPath=", line, "start=", "auto", "obj=", `NT AUTHORITY\LocalService`, "DisplayName=", "dnsrelay DNS forwarder"},
		{"failure", "reset=", "86400", "actions=", "restart/2000"}, // the last action repeats
		{"failureflag", "1"}, // an exit with an error counts, not only a crash
	} {
		if _, err := w.sc(ctx, args[0], args[1:]...); err != nil {
			return err
		}
	}
	return nil
}

func (w windowsManager) unregister(ctx context.Context) ([]string, error) {
	_, err := w.sc(ctx, "delete")
	return nil, err
}

// reloadConfig has nothing to do, as every installation registers the same command.
func (w windowsManager) reloadConfig(context.Context) error { return nil }

func (w windowsManager) start(ctx context.Context) error {
	if _, err := w.sc(ctx, "start"); err != nil && exitCode(err) != errorAlreadyRunning {
		return err
	}
	return await(ctx, w, func(state State) bool { return state.Running })
}

// stop repeats its request at each poll, since a service that is starting ignores it.
func (w windowsManager) stop(ctx context.Context) error {
	var failure error
	err := await(ctx, w, func(state State) bool {
		if !state.Installed || state.stopped {
			return true
		}
		if state.Running {
			if _, err := w.sc(ctx, "stop"); exitCode(err) != errorNotActive && exitCode(err) != errorCannotAccept {
				failure = err
			}
		}
		return failure != nil
	})
	return errors.Join(failure, err)
}

func (w windowsManager) canRun(binary string) bool {
	return strings.EqualFold(binary, layoutOf(w.env).binary)
}

func (w windowsManager) canRead(file string) bool {
	at := layoutOf(w.env)
	return at.within(strings.ToLower(file), strings.ToLower(at.configDir))
}

func (w windowsManager) checkWritable(dir string) error {
	at := layoutOf(w.env)
	if at.within(strings.ToLower(dir), strings.ToLower(at.stateDir), strings.ToLower(at.logDir)) {
		return nil
	}
	return fmt.Errorf("the service may not write in %s: choose a place under %s or %s", dir, at.stateDir, at.logDir)
}

// grantRead resets the file's ACL to what it inherits from the directory.
func (w windowsManager) grantRead(ctx context.Context, file string) error {
	return runAll(ctx, w.env, w.setOwner(file), w.icacls(file, "/reset"))
}

func (w windowsManager) grantWrite(ctx context.Context, path string) error {
	return runAll(ctx, w.env, w.icacls(path, "/grant", "*"+sidLocalService+":(OI)(CI)M"))
}
