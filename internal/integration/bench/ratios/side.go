package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/ssobridge/ssobridge/internal/integration/bench/workload"
)

// sideProcess is this program again, running one side. It is sent an order
// for each turn, and answers with a report.
type sideProcess struct {
	name    string
	cmd     *exec.Cmd
	orders  io.WriteCloser
	reports *json.Decoder
}

type order struct {
	Cores  int
	Length time.Duration
	// ToCollection makes the turn go on until a garbage collection has ended.
	ToCollection bool
	// OtherHeap is how many bytes to hold, in place of the rest of an app.
	OtherHeap int
}

type report struct {
	Steps int
	Clock time.Duration
	// Processor is all that the process has used since its last report, so a
	// collection that outlasts a turn is still paid for.
	Processor time.Duration
}

func sideName(row workload.Row, side int) string { return row.Name + "/" + row.Sides[side].Name }

func startSide(row workload.Row, side int) (*sideProcess, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	p := &sideProcess{name: sideName(row, side)}
	p.cmd = exec.Command(self, "-side", p.name)
	p.cmd.Stderr = os.Stderr
	if p.orders, err = p.cmd.StdinPipe(); err != nil {
		return nil, err
	}
	out, err := p.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	p.reports = json.NewDecoder(out)
	return p, p.cmd.Start()
}

func (p *sideProcess) turn(o order) (r report, err error) {
	if err = json.NewEncoder(p.orders).Encode(o); err == nil {
		err = p.reports.Decode(&r)
	}
	if err != nil {
		return r, fmt.Errorf("the process for %s stopped: %w", p.name, err)
	}
	return r, nil
}

func (p *sideProcess) stop() {
	_ = p.orders.Close()
	_ = p.cmd.Wait() // it has said what went wrong
}

func serveSide(name string, orders io.Reader, reports io.Writer) error {
	rig := new(workload.Rig)
	defer rig.Close()
	worker, err := openSide(rig, name)
	if err != nil {
		return err
	}
	steps := []workload.Step{worker(), worker()}
	runtime.GC()
	var otherHeap []byte
	for used, decoder := processorTime(), json.NewDecoder(orders); ; {
		var o order
		if err := decoder.Decode(&o); errors.Is(err, io.EOF) {
			runtime.KeepAlive(otherHeap)
			return nil
		} else if err != nil || o.Cores < 1 || o.Cores > len(steps) {
			return errors.New("-side takes orders from ratios itself")
		}
		if len(otherHeap) < o.OtherHeap {
			otherHeap = make([]byte, o.OtherHeap)
		}
		runtime.GOMAXPROCS(o.Cores)
		r, err := o.carryOut(steps[:o.Cores])
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		now := processorTime()
		r.Processor, used = now-used, now
		if err := json.NewEncoder(reports).Encode(r); err != nil {
			return err
		}
	}
}

func (o order) carryOut(steps []workload.Step) (r report, err error) {
	before := collections()
	r.Steps, r.Clock, err = work(o.Length, steps...)
	for err == nil && o.ToCollection && collections() == before {
		var more report
		more.Steps, more.Clock, err = work(turnLength, steps...)
		r.Steps, r.Clock = r.Steps+more.Steps, r.Clock+more.Clock
	}
	return r, err
}

func collections() int64 {
	var stats debug.GCStats
	debug.ReadGCStats(&stats)
	return stats.NumGC
}

func openSide(rig *workload.Rig, name string) (workload.Worker, error) {
	for _, row := range workload.Rows() {
		for i, side := range row.Sides {
			if sideName(row, i) == name {
				return side.Open(rig)
			}
		}
	}
	return nil, fmt.Errorf("there is no side %q", name)
}

func processorTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only on bad arguments
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
