package kerneltest

import (
	"sagw/internal/forwarding/holder"
	"sagw/internal/forwarding/kernel"
)

type keeper struct {
	*Namespace
	key tableKey
}

// NewKeeper returns one that has its copy for as long as the kernel lives.
func (k *Kernel) NewKeeper(table holder.Table) holder.Keeper {
	return keeper{k.Namespace(table.Instance.Namespace), tableKey{table.IsIPv6, table.Number}}
}

func (k keeper) Take() kernel.Socket {
	defer k.kernel.lock()()
	if k.kept[k.key] == nil {
		return nil
	}
	k.kernel.open++
	return k.kept[k.key].duplicate()
}

func (k keeper) Keep(s kernel.Socket) {
	defer k.kernel.lock()()
	if k.kept[k.key] == nil {
		k.kept[k.key] = s.(*socket).duplicate()
	}
}

func (keeper) Leave() {}

func (k keeper) Release() {
	defer k.kernel.lock()()
	if k.kept[k.key] != nil {
		k.kept[k.key].release()
		delete(k.kept, k.key)
	}
}
