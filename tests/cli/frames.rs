//! The framed protocol, spoken by a shell script around `fsvet dump`.
#![cfg(unix)]

use crate::conform::labelled;
use crate::support::{Run, Sandbox};

/// Each start adds a line to `starts`. `$1` is run before each answer, with the cases so far in `$n`.
const SERVER: &str = r#"echo >>starts; n=0; printf 'noise at boot'
while read -r word role size rest; do
    [ "$word" = run ] || { echo fsvet 1; continue; }
    n=$((n + 1))
    head -c "$size" >image.$$
    eval "$1"
    ./fsvet dump -t esromfs image.$$ >out.$$ 2>&-
    status=$?
    printf 'a trace\nout %d\n' "$(wc -c <out.$$)"
    cat out.$$
    echo "end $status"
done"#;

/// The run, and how often the program was started.
fn conform(sandbox: &Sandbox, before_answer: &str, options: &str) -> (Run, usize) {
    sandbox.write("server.sh", SERVER);
    sandbox.write("starts", "");
    let reader = format!("--reader \"sh server.sh '{before_answer}'\"");
    let run = sandbox.fsvet(&format!("conform esromfs {reader} --filter valid/basic {options}"));
    (run, sandbox.read("starts").len())
}

#[test]
fn one_process_takes_all_cases_and_a_saved_request_runs_alone() {
    let sandbox = Sandbox::with_programs();
    let (run, starts) = conform(&sandbox, ":", "--framed -j1");
    run.exits(0);
    assert_eq!(starts, 1);
    let run = conform(&sandbox, "echo end 65; continue", "--framed --fail-fast").0.exits(1);
    sandbox.shell(&labelled(&run, "run")[0]).exits(0).prints("end 65");
    sandbox.shell(&labelled(&run, "judge")[0]).exits(1).prints("refuses an image");
}

#[test]
fn a_failure_that_needs_an_earlier_case_does_not_recur_and_the_run_goes_on() {
    let sandbox = Sandbox::with_programs();
    for (act, cause) in [
        ("kill -SEGV $$", "is killed by signal 11"),
        ("exit 0", "exits without ending its answer"),
        ("sleep 60", "times out"),
    ] {
        let once = format!(
            "[ $n = 2 ] && mkdir {} 2>&- && {act}",
            act.replace(' ', "").trim_end_matches('$')
        );
        let run = conform(&sandbox, &once, "--framed -j1 --timeout 2").0;
        run.exits(1).prints(cause).prints("it did not recur").prints(" 1 failed");
    }
}

#[test]
fn a_board_is_reset_before_each_start_and_spared_large_images() {
    let sandbox = Sandbox::with_programs();
    let board = "--reset 'sh -c \"echo >>resets\"' --largest-image 100";
    let (run, starts) = conform(&sandbox, "[ $n = 2 ] && exit 3", board);
    run.exits(1).prints("over --largest-image");
    assert!(starts > 1);
    assert_eq!(sandbox.read("resets").len(), starts);
    conform(&sandbox, ":", "--reset false").0.exits(2).complains("the reset has failed");
}

#[test]
fn a_program_that_does_not_speak_it_is_told_so() {
    let sandbox = Sandbox::with_programs();
    let run =
        |reader: &str| sandbox.fsvet(&format!("conform esromfs --framed --reader '{reader}'"));
    run("./fsvet dump").exits(2).complains("does not answer an empty line").complains("Usage");
    run("./fsvet dump {image}").exits(2).complains("{image} has no meaning");
}
