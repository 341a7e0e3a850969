"""Starting R, and failing to. R starts once in a process, so each test has its own."""

import os
import subprocess
import sys
import textwrap

import pytest

from pyvarcomp.sources.r import installation

REPORT_MISSING = """
    from pyvarcomp.errors import MissingDependencyError
    from pyvarcomp.sources.r import session
    try:
        session.start()
    except MissingDependencyError as error:
        print(error)
"""


def run_python(code, **environment):
    # A running R has exported R_HOME, which would hide a missing R.
    inherited = {name: value for name, value in os.environ.items() if name != "R_HOME"}
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        env=inherited | {name: str(value) for name, value in environment.items()},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    return done


def test_importing_the_bridge_loads_neither_r_nor_pandas():
    code = """
        import sys, pyvarcomp.lme4
        print(sorted({"rpy2", "pandas", "scipy"} & set(sys.modules)))
    """
    assert run_python(code).stdout == "[]\n"


def test_without_r(tmp_path):
    assert "install R and lme4" in run_python(REPORT_MISSING, PATH=tmp_path).stdout
    assert "R_HOME" in run_python(REPORT_MISSING, R_HOME=tmp_path).stdout


@pytest.mark.r
def test_without_rpy2():
    message = run_python('\n    import sys; sys.modules["rpy2"] = None' + REPORT_MISSING).stdout
    assert "rpy2, which connects Python to R, is not installed" in message
    assert installation.rpy2_requirement(installation.r_version()) in message


@pytest.mark.r
def test_with_an_rpy2_that_fails_at_import(tmp_path):
    package = tmp_path / "rpy2"
    package.mkdir()
    (package / "__init__.py").write_text("print('chatter'); raise OSError('no R_getVar')")
    message = run_python(REPORT_MISSING, PYTHONPATH=tmp_path).stdout
    assert message.startswith("the installed rpy2 does not work with R 4.")
    assert "no R_getVar" in message
    assert installation.rpy2_requirement(installation.r_version()) in message


@pytest.mark.r
def test_with_an_lme4_that_cannot_be_loaded(tmp_path):
    (tmp_path / "lme4").mkdir()
    (tmp_path / "lme4" / "DESCRIPTION").write_text("Package: lme4\nVersion: 1.0\n")
    message = run_python(REPORT_MISSING, R_LIBS=tmp_path).stdout
    assert message.startswith("R cannot load its package lme4")
    assert 'install.packages("lme4")' in message


@pytest.mark.r
def test_r_keeps_off_stdout_and_yields_to_ctrl_c(tmp_path):
    profile = tmp_path / "profile.R"
    profile.write_text('cat("Welcome, from my profile\\n")\n')
    code = """
        import os, signal, threading, time
        from pyvarcomp.sources.r import session

        def interrupted(action):
            threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
            try:
                action()
            except KeyboardInterrupt:
                return True

        def in_r(code):
            function = r.evalr(f"function() {code}")
            return session.call("call_quietly", function, r.ListSexpVector([]), failure="").value

        def handler(*_):
            raise KeyboardInterrupt

        signal.signal(signal.SIGINT, handler)
        r = session.start()
        in_r("print(1)")
        print(
            interrupted(lambda: in_r("repeat sqrt(2)")),
            interrupted(lambda: time.sleep(60)),
            signal.getsignal(signal.SIGINT) is handler,
            session.to_python(in_r("nchar(as.name('\\\\u00f6'))"))["value"],
        )
    """
    done = run_python(code, R_PROFILE_USER=profile, LC_ALL="C")
    assert done.stdout == "True True True [1]\n"
    assert "Traceback" not in done.stderr
