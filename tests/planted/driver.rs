//! A driver's life: it mounts a volume, and then carries out operations.

use crate::Format;
use crate::bugs::Bug::*;
use crate::device::Device;
use crate::disk::{Disk, Outcome, Request};
use crate::nicefs::ROOT;
use crate::nicefs_edit::NEXT_FREE;
use crate::protocol::{Operation, read_operations};

pub fn drive(format: &Format, device: &mut Device) -> Outcome<()> {
    let apply = format.apply.expect("the format has a driver");
    let mut disk = match device.load() {
        Err(_) if FormatsUnreadableDrive.planted() => {
            let mut blank = Disk::new(vec![0; device.size()]);
            (format.format)(&mut blank)?;
            blank
        }
        loaded => loaded?,
    };
    (format.mount)(&mut disk)?;
    device.flush(&mut disk)?;
    device.sync();
    // After a failed write the medium is not what `disk` shows, so nothing more can be done.
    let mut is_broken = false;
    for operation in read_operations() {
        let before = ForgetsPartialWrites.planted().then(|| disk.to_vec());
        let mut is_done = !is_broken && disk.transaction(|disk| apply(disk, &operation)).is_ok();
        if SavesCountersLast.planted() {
            let counters = NEXT_FREE..ROOT;
            disk.queue
                .sort_by_key(|it| matches!(it, Request::Write(at, _) if counters.contains(at)));
        }
        if SyncsBeforeOperation.planted() {
            device.sync();
        }
        if device.flush(&mut disk).is_err() {
            is_done = RepliesBeforeWriting.planted();
            is_broken = !KeepsFailedChange.planted() && !ForgetsPartialWrites.planted();
            disk = before.map_or(disk, Disk::new);
        }
        let is_removal = matches!(operation, Operation::Remove { .. });
        if !(SyncsBeforeOperation.planted() || NoSyncAfterRemove.planted() && is_removal) {
            device.sync();
        }
        println!("{}", if is_done { "ok" } else { "fail" });
        if is_done || !LogsNoFailures.planted() {
            device.log.extend(b"done\n");
        }
    }
    Ok(())
}
