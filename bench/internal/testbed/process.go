//go:build linux

package testbed

import (
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const isolatedEnv = "TESTBED_ISOLATED"

// Isolate runs this program again in a network namespace that has only loopback, and
// returns only in that second run. All that it starts ends with it. It needs root.
func Isolate() { rerun(syscall.CLONE_NEWNET | syscall.CLONE_NEWPID) }

// IsolatePinned is [Isolate] on CPU 1, which leaves CPU 0 to a [ServerCommand]. Process
// IDs stay those of /proc, where [CPUTime] looks them up.
func IsolatePinned() { rerun(syscall.CLONE_NEWNET, "taskset", "-c", "1") }

func rerun(namespaces uintptr, wrapper ...string) {
	if os.Getenv(isolatedEnv) != "" {
		return
	}
	self, err := os.Executable()
	if err != nil {
		log.Fatal(err)
	}
	args := append([]string{"-c", `ip link set lo up && exec "$@"`, "sh"}, wrapper...)
	cmd := exec.Command("sh", append(append(args, self), os.Args[1:]...)...)
	cmd.Env = append(os.Environ(), isolatedEnv+"=1")
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: namespaces, Pdeathsig: syscall.SIGKILL}
	if err := cmd.Run(); err != nil {
		log.Fatal(err)
	}
	os.Exit(0)
}

// ServerCommand returns a run of argv on CPU 0, which ends with this program at the latest.
func ServerCommand(argv []string) *exec.Cmd {
	cmd := exec.Command("taskset", append([]string{"-c", "0"}, argv...)...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

// CPUTime sums the time that the process's threads have run, in user and kernel mode.
func CPUTime(pid int) (total time.Duration) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid))
	for _, path := range threads {
		text, _ := os.ReadFile(path)
		first, _, _ := strings.Cut(string(text), " ")
		nanos, _ := strconv.ParseInt(first, 10, 64)
		total += time.Duration(nanos)
	}
	return total
}
