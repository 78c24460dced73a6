package holder

import (
	"errors"
	"fmt"
	"os"
	"sync"

	"github.com/coreos/go-systemd/v22/activation"
	systemd "github.com/coreos/go-systemd/v22/daemon"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
)

const (
	notifySocketVariable = "NOTIFY_SOCKET"
	// storedName follows the family's name for the socket. It takes the inode of the namespace, which the socket keeps from
	// being used again, and the table.
	storedName = "-%d-%d"
)

// inherited are the descriptors that wait for a Keeper, by name: those that systemd gave the process, and those of Leave.
var inherited = sync.OnceValue(func() *sync.Map {
	var files sync.Map
	for _, file := range activation.Files(true) {
		files.Store(file.Name(), file)
	}
	return &files
})

// A systemdStore is a Keeper that uses the unit's file descriptor store, which outlasts a restart but not a stop.
type systemdStore struct {
	table  Table
	alarm  alarm
	socket kernel.Socket
	name   string // empty unless the socket is in the store
}

func (s *systemdStore) Take() kernel.Socket {
	name, err := s.nameInStore()
	if err != nil {
		return nil
	}
	socket := takeInherited(name)
	if socket != nil {
		s.socket, s.name = socket, name
	}
	return socket
}

func (s *systemdStore) Keep(socket kernel.Socket) {
	if s.name == "" {
		s.alarm.note(s.store(socket))
	}
}

// Leave keeps a copy in this process too, since systemd gives its own only to the next one.
func (s *systemdStore) Leave() {
	if s.name == "" {
		return
	}
	fd, err := duplicate(s.socket.File())
	s.alarm.note(err)
	if err == nil {
		inherited().Store(s.name, os.NewFile(uintptr(fd), s.name))
	}
}

func duplicate(file *os.File) (fd int, err error) {
	return unix.FcntlInt(file.Fd(), unix.F_DUPFD_CLOEXEC, 0)
}

func (s *systemdStore) Release() {
	if s.name != "" {
		removeFromStore(s.name)
	}
}

func (s *systemdStore) nameInStore() (string, error) {
	var inode uint64
	err := s.table.Instance.Do(func() (err error) {
		inode, err = ownNamespace()
		return err
	})
	return s.table.socketName() + fmt.Sprintf(storedName, inode, s.table.Number), err
}

func (s *systemdStore) store(socket kernel.Socket) error {
	name, err := s.nameInStore()
	if err != nil {
		return err
	}
	err = addToStore(name, socket.File())
	if err != nil {
		return fmt.Errorf("giving systemd the multicast routing socket: %w", err)
	}
	s.socket, s.name = socket, name
	return nil
}

// addToStore sends the message itself, since the library's SdNotify cannot pass a descriptor.
func addToStore(name string, file *os.File) error {
	sender, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(sender) }()

	message := []byte("FDSTORE=1\nFDPOLL=0\nFDNAME=" + name)
	to := &unix.SockaddrUnix{Name: os.Getenv(notifySocketVariable)}
	return unix.Sendmsg(sender, message, unix.UnixRights(int(file.Fd())), to, 0)
}

func removeFromStore(name string) {
	_, _ = systemd.SdNotify(false, "FDSTOREREMOVE=1\nFDNAME="+name) // if systemd is not listening, it has no store either
}

func takeInherited(name string) kernel.Socket {
	value, found := inherited().LoadAndDelete(name)
	if !found {
		return nil
	}
	file := value.(*os.File)
	defer file.Close()

	// The file was made in blocking mode, in which Close would not end a Read.
	fd, err := duplicate(file)
	if err != nil {
		return nil
	}
	socket, _ := kernel.NewSocket(fd)
	return socket
}

// RemoveUnclaimed cleans up after the VPNs whose sockets systemd has kept and no Keeper has taken, as when they have
// left the config. It is for the end of a restart.
func RemoveUnclaimed(cleanUp func(Abandoned) error) error {
	var err error
	for key := range inherited().Range {
		err = errors.Join(err, removeUnclaimed(key.(string), cleanUp))
	}
	return err
}

func parseStoredName(name string) (table Table, namespace uint64, isOurs bool) {
	for _, table := range []Table{{}, {IsIPv6: true}} {
		_, err := fmt.Sscanf(name, table.socketName()+storedName, &namespace, &table.Number)
		if err == nil {
			return table, namespace, true
		}
	}
	return Table{}, 0, false
}

func removeUnclaimed(name string, cleanUp func(Abandoned) error) error {
	table, inode, isOurs := parseStoredName(name)
	if !isOurs {
		return nil
	}
	socket := takeInherited(name)
	if socket == nil {
		return nil
	}
	removeFromStore(name)

	own, _ := ownNamespace()
	if inode != own { // entering even our own would need CAP_SYS_ADMIN
		namespace, err := unix.IoctlRetInt(int(socket.File().Fd()), unix.SIOCGSKNS)
		if err != nil {
			return errors.Join(err, socket.Close())
		}
		defer func() { _ = unix.Close(namespace) }()
		table.Instance = namespaceAt(namespace)
	}
	return cleanUp(Abandoned{Socket: socket, Table: table})
}
