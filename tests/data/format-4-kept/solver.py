import sys

with open(sys.argv[1], encoding="utf-8") as deck:
    t, ribs = map(float, deck.read().split())
if t > 5.5:
    sys.exit("too thick to mesh")
with open("shape.txt", "w", encoding="utf-8") as shape:
    print(t, int(ribs), file=shape)
print("mass =", t * (4 + ribs), "kg")
print("life =", t * t * (1 + ribs))
print("stress =", 400 / t**2 / (1 + ribs))
print("cells =", 9 * t)
