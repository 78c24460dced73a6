package sockets

import (
	"errors"
	"os"
	"runtime"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"sagw/internal/diagnosis"
)

var md5CounterNames = map[string]diagnosis.MD5Drop{
	"TCPMD5Failure":    diagnosis.WrongSignature,
	"TCPMD5NotFound":   diagnosis.MissingSignature,
	"TCPMD5Unexpected": diagnosis.UnexpectedSignature,
}

func socketDrops(fd int) (uint32, error) {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return 0, errno
	}
	return info[unix.SK_MEMINFO_DROPS], nil
}

func (in Instance) md5Counts() (md5Counts, error) {
	// The thread must not change between naming it and reading: another may be in a VPN's namespace by then.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()

	var netstat []byte
	err := in.Do(func() (err error) {
		netstat, err = os.ReadFile("/proc/thread-self/net/netstat")
		return err
	})
	if err != nil {
		return nil, err
	}
	return parseMD5Counts(string(netstat))
}

// parseMD5Counts reads a line of names and the line of numbers below it.
func parseMD5Counts(netstat string) (md5Counts, error) {
	var rows [][]string
	for line := range strings.Lines(netstat) {
		if strings.HasPrefix(line, "TcpExt:") {
			rows = append(rows, strings.Fields(line))
		}
	}
	if len(rows) != 2 || len(rows[0]) != len(rows[1]) {
		return nil, errors.New("netstat has no table of TCP counters")
	}

	counts := md5Counts{}
	for i, name := range rows[0] {
		why, isMD5 := md5CounterNames[name]
		if !isMD5 {
			continue
		}
		count, err := strconv.ParseUint(rows[1][i], 10, 64)
		if err != nil {
			return nil, err
		}
		counts[why] = count
	}
	return counts, nil
}
