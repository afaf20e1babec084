package faults

import (
	"io"
	"math"
	"math/rand/v2"
	"net"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// cutter relays TCP connections. While it is armed, it cuts one each time that a seeded number of bytes has passed.
type cutter struct {
	address string
	armed   atomic.Bool
	// cuts counts the cuts, and bytes all that has been read from either side.
	cuts, bytes atomic.Int64
	// left holds the bytes until the next cut, and whoever has taken it may use random.
	left   chan int
	random *rand.Rand
	spread int
}

func newCutter(t *testing.T, target string, spread int) *cutter {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	testkit.Check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	c := &cutter{address: listener.Addr().String(), left: make(chan int, 1), random: rand.New(rand.NewPCG(1, 2)), spread: spread}
	c.left <- 0
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := new(net.Dialer).DialContext(t.Context(), "tcp", target)
			if err != nil {
				_ = near.Close()
				continue
			}
			go c.relay(near, far)
			go c.relay(far, near)
		}
	}()
	return c
}

func (c *cutter) relay(from io.Reader, to io.WriteCloser) {
	defer to.Close()
	for buffer := make([]byte, 32<<10); ; {
		read, err := from.Read(buffer)
		c.bytes.Add(int64(read))
		allowed := min(read, c.allowance(read))
		if _, writeErr := to.Write(buffer[:allowed]); err != nil || writeErr != nil || allowed < read {
			return
		}
	}
}

func (c *cutter) allowance(size int) int {
	if !c.armed.Load() {
		return math.MaxInt
	}
	left := <-c.left
	if left >= size {
		c.left <- left - size
	} else {
		c.cuts.Add(1)
		c.left <- c.random.IntN(c.spread)
	}
	return left
}

func (c *cutter) cutDuring(t *testing.T, load *load) {
	t.Helper()
	load.start()
	c.armed.Store(true)
	testkit.Eventually(t, "connections are cut", func() bool { return c.cuts.Load() >= 25 })
	c.armed.Store(false)
	load.stop()
	load.start()
	load.finish()
}

func TestCutConnectionsToDevicesLoseNothing(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, testkit.SharedCluster(t))
	cutter := newCutter(t, hostOf(db.ServeProgram().URL), 8<<10)
	load := newLoad(t, db.Proxy("http://"+cutter.address))
	cutter.cutDuring(t, load)
	load.expectFailures(true)
}

func TestCutConnectionsToTheDatabaseLoseNothing(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, testkit.SharedCluster(t))
	cutter := newCutter(t, hostOf(db.URL(testkit.Authenticator)), 64<<10)
	cutter.cutDuring(t, newModelLoad(t, db.ServeProgram(databaseAt(db, cutter.address)).Gateway))
}

// databaseAt makes a gateway reach its database through another address.
func databaseAt(db *testkit.Database, address string) testkit.Env {
	direct := db.URL(testkit.Authenticator)
	return testkit.Env{"SYNCGATE_DATABASE_URL": strings.Replace(direct, hostOf(direct), address, 1)}
}
