"""The options of a parameter file that streamscan has no use for. None that could change a result is passed over."""

from __future__ import annotations

import re

from streamscan.base.errors import InputError
from streamscan.readers.files.satscan.parameters import Parameters
from streamscan.readers.files.text import some

_LACKING = {
    "UseGridFile": "centres from a grid file",
    "UseNeighborsFile": "a file of neighbours",
    "UseMetaLocationsFile": "meta locations",
    "MultipleCoordinatesType": "several coordinates for one location",
    "UseMaxCirclePopulationFileOption": "a size limit from a file of its own",
    "IncludePurelyTemporal": "purely temporal clusters among the others",
    "IncludePurelySpatial": "purely spatial clusters among the others",
    "IsotonicScan": "the isotonic scan",
    "UseAdjustmentsByRRFile": "adjustments by known relative risks",
    "AdjustForEarlierAnalyses": "the adjustment for earlier analyses",
    "IterativeScan": "the iterative scan",
    "PerformStandardDrilldown": "drilldowns",
    "PerformBernoulliDrilldown": "drilldowns",
    "CalculateOliveira": "Oliveira's F",
    "PerformPowerEvaluation": "SaTScan's power evaluation",
    "SimulatedDataMethodType": "replicates from a file",
    "RandomlyGenerateSeed": "a random seed; give --seed instead",
}
"""Each is harmless while it is off."""

_UNWRITTEN = re.compile(
    r"Output(Google|Shapefiles|Cartesian|TemporalGraph)\w*|\w+DBase|MostLikelyClusterCaseInfo\w+|IncludeRelativeRisks\w+"
    r"|SaveSimLLRsASCII|PrintSimulatedDataToFile|CriticalValue|Email(Always|Cutoff|Significant)Summary|CustomEmail",
    re.IGNORECASE,
)
_WITHOUT_EFFECT = re.compile(
    r"""
    # They say what to write, whom to tell and how to run.
    ResultsFile | ResultsTitle | Version | ExecutionType | SuppressWarnings | LogRunToHistoryFile | ValidateParameters
    | (MostLikelyClusterEachCentroid|CensusAreasReportedClusters)ASCII | PrintAsciiColumnHeaders | ReportClusterRank
    | \w*KML\w* | Launch\w+ | TemporalGraph\w+ | \w*Email\w* | \w*LineList\w* | .*-SourceLinelist\w+
    | NumberParallelProcesses | PValueReportType | ReportGumbel | EarlyTerminationThreshold | ProspectiveFrequency\w*
    | SimulatedData(Input|Output)Filename | DataSet\d+-Name
    # They belong to an option that is off, or to another model or analysis.
    | (Control|Population|Coordinates|Grid|MaxCirclePopulation|MultipleLocations)File\d*(-Source\w+)?
    | (LocationsNetwork|Neighbors|MetaLocations|AdjustmentsByKnownRelativeRisks)Filename(-Source\w+)? | CaseFile\d+
    | MaxSpatialSizeIn\w+ | \w+_Reported | Ellipse(Shapes|Angles) | NonCompactnessPenalty | CoordinatesType
    | TimeAggregation\w+ | (Minimum|Max)Temporal\w+ | IncludeClusters | Interval(Start|End)Range | ProspectiveStartDate
    | RiskThreshold\w+ | RiskLimit\w+ | MinimumCasesIn\w+ | TimeTrend\w+ | TimeStratifiedAdjLength
    | MultipleDataSetsPurposeType | IterativeScan\w+ | Drilldown\w+ | NumBootstrapReplications | \w*Oliv(ei|ie)ra\w+
    | PurposeLocationsNetworkFile | LogLinearPercentageType | ClusterSignificance\w+
    | \w*Power\w+ | CriticalValue\w+ | AlternativeHypothesisFilename | \w*Gini\w+ | SpatialMaxima | Polygons?\d*
    """,
    re.IGNORECASE | re.VERBOSE,
)
_OFF = ("", "n", "no", "0")


def refuse_lacking(parameters: Parameters) -> None:
    lacking = [
        parameters.error(name, f"streamscan lacks {what}")
        for name, what in _LACKING.items()
        if parameters.text(name).lower() not in _OFF
    ]
    _raise_all(lacking)


def account_for_the_rest(parameters: Parameters) -> None:
    """Once all that streamscan heeds has been read."""
    unwritten, unknown = [], []
    for option in parameters.unheeded():
        if _UNWRITTEN.fullmatch(option.name):
            unwritten += [option.name] if option.value.lower() not in _OFF else []
        elif not _WITHOUT_EFFECT.fullmatch(option.name):
            unknown.append(option)
    cause = "streamscan does not know this option, so it cannot tell whether the result depends on it"
    _raise_all([parameters.error(each.name, cause) for each in unknown if each.value.lower() not in _OFF])
    if unknown:
        parameters.notes.append(f"taken to be off, and not known: {some(each.name for each in unknown)}")
    if unwritten:
        parameters.notes.append(f"this output of SaTScan is not made: {some(unwritten)}")


def _raise_all(errors: list[InputError]) -> None:
    if errors:
        first, *others = errors
        raise InputError("\n".join([first.cause, *map(str, others[:9])]), first.file, first.line)
