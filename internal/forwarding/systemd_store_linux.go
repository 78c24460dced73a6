package forwarding

import (
	"errors"
	"fmt"
	"os"
	"sync"

	"github.com/coreos/go-systemd/v22/activation"
	systemd "github.com/coreos/go-systemd/v22/daemon"
	"golang.org/x/sys/unix"

	"sagw/internal/host/sockets"
)

const (
	notifySocketVariable = "NOTIFY_SOCKET"
	// storedName follows the family's name for the socket. It takes the inode of the namespace, which the socket keeps from
	// being used again, and the table.
	storedName = "-%d-%d"
)

// inherited are the descriptors that systemd gave the process and no plane has taken yet, by name.
var inherited = sync.OnceValue(func() *sync.Map {
	var files sync.Map
	for _, file := range activation.Files(true) {
		files.Store(file.Name(), file)
	}
	return &files
})

// A systemdStore is a keeper that uses the unit's file descriptor store, which outlasts a restart but not a stop.
type systemdStore struct {
	family *family
	place  sockets.Place
	table  int
	alarm  keeperAlarm
	name   string // empty unless the socket is in the store
}

func (s *systemdStore) take() *mrouteSocket {
	name, err := s.nameInStore()
	if err != nil {
		return nil
	}
	socket := takeInherited(name)
	if socket != nil {
		s.name = name
	}
	return socket
}

func (s *systemdStore) keep(socket *mrouteSocket) {
	if s.name == "" {
		s.alarm.note(s.store(socket))
	}
}

func (s *systemdStore) leave() {}

func (s *systemdStore) release() {
	if s.name != "" {
		removeFromStore(s.name)
	}
}

func (s *systemdStore) nameInStore() (string, error) {
	var inode uint64
	err := s.place.Do(func() (err error) {
		inode, err = currentNamespace()
		return err
	})
	return s.family.socketName + fmt.Sprintf(storedName, inode, s.table), err
}

// store sends the message itself, since the library's SdNotify cannot pass a descriptor.
func (s *systemdStore) store(socket *mrouteSocket) error {
	name, err := s.nameInStore()
	if err != nil {
		return err
	}
	sender, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(sender) }()

	message := []byte("FDSTORE=1\nFDPOLL=0\nFDNAME=" + name)
	to := &unix.SockaddrUnix{Name: os.Getenv(notifySocketVariable)}
	err = socket.control(func(fd int) error { return unix.Sendmsg(sender, message, unix.UnixRights(fd), to, 0) })
	if err != nil {
		return fmt.Errorf("giving systemd the multicast routing socket: %w", err)
	}
	s.name = name
	return nil
}

func removeFromStore(name string) {
	_, _ = systemd.SdNotify(false, "FDSTOREREMOVE=1\nFDNAME="+name) // if systemd is not listening, it has no store either
}

func takeInherited(name string) *mrouteSocket {
	value, found := inherited().LoadAndDelete(name)
	if !found {
		return nil
	}
	file := value.(*os.File)
	defer file.Close()

	// The file was made in blocking mode, in which Close would not end a Read.
	fd, err := unix.FcntlInt(file.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	socket, _ := newMrouteSocket(fd)
	return socket
}

// RemoveUnclaimed cleans up after the VPNs whose sockets systemd has kept and no plane has taken, as when they have
// left the config. It is for the end of a restart.
func RemoveUnclaimed() error {
	var err error
	for key := range inherited().Range {
		err = errors.Join(err, removeUnclaimed(key.(string)))
	}
	return err
}

func removeUnclaimed(name string) error {
	var inode uint64
	var table int
	isNameOf := func(f *family) bool {
		fields, _ := fmt.Sscanf(name, f.socketName+storedName, &inode, &table)
		return fields == 2
	}
	if !isNameOf(ipv4) && !isNameOf(ipv6) {
		return nil
	}
	socket := takeInherited(name)
	if socket == nil {
		return nil
	}
	removeFromStore(name)

	namespace, err := socket.namespace()
	if err != nil {
		socket.close()
		return err
	}
	defer namespace.Close()

	var place sockets.Place
	own, _ := currentNamespace()
	if inode != own { // entering even our own would need CAP_SYS_ADMIN
		place.Namespace = fmt.Sprint("/proc/self/fd/", namespace.Fd())
	}
	return removeAbandoned(socket, place, sockets.Place{}, table)
}

func currentNamespace() (inode uint64, err error) {
	var status unix.Stat_t
	err = unix.Stat("/proc/thread-self/ns/net", &status)
	return status.Ino, err
}

func (s *mrouteSocket) namespace() (*os.File, error) {
	var namespace int
	err := s.control(func(fd int) (err error) {
		namespace, err = unix.IoctlRetInt(fd, unix.SIOCGSKNS)
		return err
	})
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(namespace), "namespace"), nil
}
