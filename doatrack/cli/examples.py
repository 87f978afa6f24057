"""What each command's help ends with. In this order they all run, from an empty folder."""

EXAMPLES = {
    "demo": ("demo talker", "demo room --duration 5 --out positions.csv"),
    "arrays": ("arrays", "arrays respeaker-usb-v2"),
    "devices": ("devices",),
    "simulate": ("simulate talker --out talk.wav", "simulate room --duration 3 --out room.wav"),
    "run": (
        "run talk.wav --array circle:4:0.032 --out tracks.jsonl",
        "run room.desk.wav --out desk.jsonl",
        "run room.shelf.wav --out shelf.jsonl",
        "run sim:talker --duration 2 --heading 30 --out tracks.csv",
    ),
    "summary": (
        "summary tracks.jsonl",
        "summary tracks.jsonl --labels turns.txt --rttm turns.rttm",
    ),
    "plot": (
        "plot tracks.jsonl --truth talk.truth.csv",
        "plot tracks.jsonl --time 2:6 --azimuth -30:90 --out part.svg",
    ),
    "locate": ("locate desk.jsonl shelf.jsonl --out places.csv",),
    "batch": ("batch talk.wav room.desk.wav --out-dir results",),
    "check": ("check talk.wav --azimuth 60",),
    "calibrate": ("calibrate talk.wav --azimuth 60 --out calibration.toml",),
    "stream": ("stream talk.wav --duration 1 --out ipc://samples",),
    "bounds": ("bounds --array circle:5:0.25 --carrier 433.92M --azimuths 20,60 --snr 0",),
    "compile": ("compile",),
}


def epilog(command: str) -> str:
    return "examples:\n" + "\n".join(f"  doatrack {line}" for line in EXAMPLES[command])
