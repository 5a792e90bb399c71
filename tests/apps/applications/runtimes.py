"""In each language, four threads share out the numbers below 20,000 and add up their squares."""

from application import Application, output, stored

SUM = output("stdout", b"%d\n" % sum(number**2 for number in range(20_000)))


def program(package: str, interpreter: str, source: str) -> Application:
    return Application(
        packages=[package],
        command=[interpreter, source],
        inputs=stored(source),
        result=SUM,
        minimum_acquires=10_000,
    )


PYTHON = program("python3", "/usr/bin/python3", "squares.py")
JAVA = program("default-jdk-headless", "java", "Squares.java")
NODE = program("nodejs", "node", "squares.js")
