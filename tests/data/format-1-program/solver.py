import sys

with open(sys.argv[1], encoding="utf-8") as deck:
    t, ribs, alloy = deck.read().split()
t, ribs = float(t), int(ribs)
print("mass =", t * (4 + ribs) * {"steel": 7.8, "brass": 8.5}[alloy], "kg")
print("life =", t * t * (1 + ribs))
print("gap =", 1.5 - t)
