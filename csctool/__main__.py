from csctool.cli import main

main(prog_name="csctool")
