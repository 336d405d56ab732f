"""The words near a spoken number that tell what kind it is: a measure, a label, a time, a date or a price."""

from .spoken_forms import CURRENCIES


def set_of(words: str) -> frozenset[str]:
    return frozenset(words.split())


SYMBOL_OF = {name: symbol for symbol in "$€£" for name in CURRENCIES[symbol][:2]}
HUNDREDTHS = set_of("cent cents penny pence")
UNITS = set_of(
    "meter meters metre metres kilometer kilometers kilometre kilometres centimeter centimeters centimetre centimetres"
    " millimeter millimeters millimetre millimetres mile miles inch inches feet yards gram grams kilogram kilograms"
    " kilo kilos milligram milligrams pound pounds ounce ounces liter liters litre litres milliliters gallon gallons"
    " degree degrees volt volts watt watts hertz kilobytes megabytes gigabytes terabytes cent cents pence"
    " kilowatts megawatts gigawatts tons tonnes acres barrels calories"
)
PERIODS = set_of("second seconds minute minutes hour hours day days week weeks month months year years")
# Any word that says what the number before it counts.
MEASURES = UNITS | PERIODS | set_of("percent percentage basis times bucks") | SYMBOL_OF.keys()
# After "two twenty", these show two things of size twenty.
SIZES = set_of("dollar euro pound cent inch foot mile meter metre gallon ounce minute hour day week month year")
LASTING = set_of("delay timer clip ad advert commercial video pause break interval mark spot rule window timeout")
NOT_PLURAL = set_of("is was as has plus less versus this across yes thanks please unless always sometimes perhaps does")
MONEY_PIECES = set_of("bills notes coins")
OF_WEIGHT = set_of("weigh weighs weighed weighing weight heavy heavier lighter")
# Only before these, or at the end, is "five dollars fifty" surely one amount.
AFTER_PRICE = set_of("a an each apiece per for and or but so at in on to from plus is was please now today")
# Elsewhere "minus" may subtract, and "negative" may be a test's result.
BEFORE_SIGN = set_of(
    "is was are were be been it's that's equals at to of from by and or between about around nearly almost only"
    " roughly approximately than below above hit hits reach reaches reached"
)
# After these, "point" is surely a noun; after the second kind, it may be.
BEFORE_NOUN_POINT = set_of("this that some which what any")
KINDS_OF_POINT = set_of("good fair valid great main key important next last price data bullet basis percentage")
# These take an ordinal of their own: "twenty first year students".
RANKED = set_of("class time year grade party parties hand aid round generation degree edition place")
OCCASIONS = set_of("birthday anniversary")
DETERMINERS = set_of("a an the this that which what some any no every each one's my your his her its our their")

LABELS = set_of("chapter page section number room line step version channel level floor figure table track volume")
# These are numbered in groups of digits: "room three fifteen" is 315.
NUMBERED = set_of(
    "room suite apartment flat unit flight route highway interstate extension page number code pin zip box gate"
)

BEFORE_TIME = set_of("at by until till before after since")
MAY_BE_BEFORE_TIME = set_of("from to around about for is was it's between and or of")
OF_TIME = set_of(
    "time clock alarm timer reminder remind wake meet meeting appointment schedule scheduled reschedule book table"
    " today tomorrow tonight yesterday morning afternoon evening night noon sharp breakfast lunch dinner open opens"
    " start starts begin begins end ends leave leaves arrive arrives train bus call now already almost nearly"
    " monday tuesday wednesday thursday friday saturday sunday"
)
OF_AMOUNT = set_of(
    "price prices priced cost costs costing pay pays paid sell sells sold selling buy buys bought worth charge charges"
    " charged owe owes weigh weighs weighed weighing score scored rose fell grew up down increased decreased trading"
    " trades valued share shares stock dollars each apiece keep remain remains stand stands stood rate revenue index"
)
NOT_OF_TIME = OF_AMOUNT | set_of(
    "oven bake baked baking roast preheat heat temperature pressure speed batting hitting multiply multiplied divide"
    " divided increase decrease reduce reduced raise raised lower lowered beat won lost lead leads led bid offer"
)
LOOKING = set_of("look looks looked looking back")
# Two numbers after these are a score or a range, and no year.
BEFORE_PAIR = set_of("won lost beat led leading trailing score ages aged pages verses sizes")
BEFORE_DECADE = set_of("the early late mid")
STREETS = set_of("street avenue road drive lane boulevard way place court")

BEFORE_DATE = set_of("on in of by until till from to since before after for is was dated born due early late last")
BEFORE_YEAR = set_of("in year since until till fiscal calendar during through of for")
# These are also verbs or adjectives, so they are months only beside other signs of a date.
DOUBTFUL_MONTHS = set_of("may march august")
WEEKDAYS = set_of("monday tuesday wednesday thursday friday saturday sunday")
