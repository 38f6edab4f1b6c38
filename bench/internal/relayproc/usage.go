package relayproc

import (
	"bytes"
	"fmt"
	"os"
	"time"
)

// clockTick is the unit of times in /proc, whatever the kernel's own.
const clockTick = 10 * time.Millisecond

// Usage is what a process has taken so far.
type Usage struct {
	CPU            time.Duration // user and system, in steps of 10 ms
	Resident, Peak int64         // in bytes
}

// Usage works only on Linux.
func (p *Process) Usage() (Usage, error) { return usageOf(p.Pid()) }

func usageOf(pid int) (Usage, error) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return Usage{}, err
	}
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return Usage{}, err
	}
	// The times are fields 14 and 15. Field 2, in parentheses, may hold spaces.
	fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
	if len(fields) < 13 {
		return Usage{}, fmt.Errorf("/proc/%d/stat is too short", pid)
	}
	_, resident, _ := bytes.Cut(status, []byte("VmRSS:"))
	_, peak, _ := bytes.Cut(status, []byte("VmHWM:"))
	var numbers [4]int64
	for i, text := range [][]byte{fields[11], fields[12], resident, peak} {
		if _, err := fmt.Sscan(string(text), &numbers[i]); err != nil {
			return Usage{}, fmt.Errorf("reading /proc/%d: %w", pid, err)
		}
	}
	return Usage{CPU: time.Duration(numbers[0]+numbers[1]) * clockTick, Resident: numbers[2] << 10, Peak: numbers[3] << 10}, nil
}
